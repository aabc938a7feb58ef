"""`ecgsynth measure`."""

from ecgsynth.cli.build import flag
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError
from ecgsynth.io.files import read
from ecgsynth.io.text import json_text


def run(settings: Settings) -> None:
    if not settings["record"]:
        raise InputError("name the record to measure: ecgsynth measure out/00000.hea")
    as_json, record = (
        flag(settings, "json"),
        read(settings["record"], **{key: settings[key] for key in ("fs", "units", "start", "seconds")}),
    )

    from ecgsynth.evaluation.measurement import measure  # loads torch

    found = measure(record)
    if as_json:
        print(json_text(found.to_dict() | {"fs": record.fs, "r_peaks": found.r_peaks.tolist()}), end="")
        return
    print(f"{'beats':<20}{len(found.r_peaks):>8}")
    for name, value in found.to_dict().items():
        print(f"{name:<20}{value:>8.1f}")
