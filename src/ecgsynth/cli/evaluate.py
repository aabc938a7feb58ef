"""`ecgsynth evaluate`: the command line of `ecgsynth.evaluate`."""

import logging

from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import unknown
from ecgsynth.storage.atomic import refuse_overwrite
from ecgsynth.storage.score_files import METRICS, REPORT

log = logging.getLogger(__name__)

_PASSED_ON = (
    *("trust_code", "band_pass", "split", "upsampled", "n", "seed", "quick", "traces"),
    *("reconstructed", "denoised", "snr_db", "classifier_records", "classifier_steps"),
    *("full_size_steps", "discriminator_steps", "discriminator_records"),
)


def run(settings: Settings) -> None:
    out = out_folder(settings)
    if not flag(settings, "overwrite"):
        refuse_overwrite([out / METRICS, out / REPORT])
    data = build_data(settings["data"])

    from ecgsynth.evaluation.api import evaluate, names_generator

    generated, options = str(settings["generator"]), settings["options"]
    keywords = {key: settings[key] for key in _PASSED_ON}
    if names_generator(generated) or not isinstance(options, dict):
        keywords["options"] = options
    else:
        described = {"fs": settings["file_fs"], "units": settings["file_units"], "leads": None}
        for key in options.keys() - described.keys():
            raise unknown("option of a folder of records or an array", key, described)
        keywords |= described | options
    result = evaluate(generated, data, **keywords)
    report = result.save(out, overwrite=True)
    print(result)
    log.info(f"All scores are in {out / METRICS} and {report}")
