"""Score a short run's denoiser without its shape prior, and add it to results/denoisers.csv.

python -m scripts.pretrain.compare_denoisers data/ptbxl NAME RUN [option=value ...]

Each real 500 Hz record gets a twin with its beat templates, noise levels and beat times, and a residual that the
denoiser draws. The 100 Hz discriminator learns from training records and their twins, with one seed and a third of the
usual steps. It is scored on fold 9, like the spectra. The options replace those of the run's `model.sampler`.
"""

import argparse
from dataclasses import replace

import numpy as np
import torch
import yaml

import ecgsynth
from ecgsynth.data import PTBXLDataModule
from ecgsynth.data.cache import CachedRecords
from ecgsynth.evaluation.discrimination import SignalViews, discriminator_scores
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.spectra import band_spectra, spectral_scores
from ecgsynth.models.hybrid.beat_schedule import BeatSchedule, with_neighbours
from ecgsynth.models.hybrid.latents import with_guide
from ecgsynth.models.hybrid.sampler import Patients, Sampler
from scripts.results.result_rows import add_row

PAIRS, STEPS, VIEW = 700, 1000, "discriminator_100_hz_auroc"


@torch.no_grad()
def twin(sampler: Sampler, records: CachedRecords, i: int) -> ecgsynth.Record:
    model, real, rng = sampler.model, records[i], np.random.default_rng(i)
    both, labels, shapes, span = with_guide(model, records, i)
    latent, guide_latent = model.encode(both, labels)[:, span].split(1)
    levels = model.guide_for(latent - guide_latent, guide_latent).levels
    patients = Patients(torch.from_numpy(shapes.by_class)[None], levels)
    positions = shapes.peaks + model.guide_options.subsample * rng.uniform(-0.5, 0.5, len(shapes.peaks))
    times, classes = with_neighbours(positions / real.fs, records.beats[i][:, 1], real.seconds)

    def beats(start: float, stop: float) -> BeatSchedule:
        return BeatSchedule.of([times - start], [classes])

    windows = sampler.pieces([records.conditions[i]], labels.rows([0]), beats, patients, [rng], lambda *_: ())
    return replace(real, signal=next(windows)[0, :, : real.signal.shape[1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("root", "name", "run"):
        parser.add_argument(name)
    parser.add_argument("options", nargs="*")
    given = parser.parse_args()
    options = {key: yaml.safe_load(value) for key, value in (option.split("=") for option in given.options)}
    generator, data = ecgsynth.load(given.run), PTBXLDataModule(given.root)
    sampler, pairs = replace(generator.sampler, **options), []
    for split in ("train", "val"):
        real = RecordSubset(data.records(split), False, PAIRS)
        twins = [(twin(sampler, real.cached, i), real.cached.fs) for i in real.indices]
        pairs.append((SignalViews(twins), SignalViews(real)))
    spectra = [torch.stack([band_spectra(torch.tensor(one.signal), fs) for one, fs in side]) for side in (twins, real)]
    row = {"design": given.name, "options": " ".join(given.options), "steps": generator.training["steps"]["phase2"]}
    row |= {key: score.value for key, score in spectral_scores(*spectra).items()}
    row[VIEW] = discriminator_scores(*pairs, STEPS, [0], [VIEW])[VIEW][0].value
    add_row("denoisers", "python -m scripts.pretrain.compare_denoisers data/ptbxl", row, ("design", "options"))


if __name__ == "__main__":
    main()
