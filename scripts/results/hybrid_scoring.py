"""What the scripts that score the hybrid share: their arguments, and records generated for the labels of real ones."""

import argparse
from collections.abc import Sequence

import torch
from torch import Tensor

import ecgsynth
from ecgsynth import Condition, Record
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.encoding import encode, statement_targets
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.evaluation.metrics.distribution import PairwiseScores, frechet_distance
from ecgsynth.evaluation.metrics.signals import BANDS_HZ, BandPower
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import weights_digest
from ecgsynth.storage.progress import progress

RARE = 15  # records with a statement, at most


class Setup:
    """From the command line: the folder of PTB-XL, --weights, and --split if there is a choice of them."""

    def __init__(self, description: str | None, splits: Sequence[str] = ("test", "val")) -> None:
        parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
        parser.add_argument("root")
        parser.add_argument("--weights", default="hybrid")
        parser.add_argument("--split", default=splits[0], choices=splits)
        given = parser.parse_args()
        self.data, self.split, self.weights = (
            ECGDataModule(PTBXL(given.root), Preparation()),
            given.split,
            given.weights,
        )
        self.generator, self.real = ecgsynth.load(given.weights), self.data.records(given.split)
        self.labels = {"weights": weights_digest(given.weights), "split": given.split}


def generated_like(generator: Generator, conditions: Sequence[Condition], seed: int = 0) -> list[Record]:
    """A record for each real one's labels."""
    generated = GeneratorSource(generator).records(conditions, Preparation(), seed)
    return [record for record, _ in progress(generated, len(conditions), "Generating")]


def realism(generated: Tensor, real: Tensor) -> dict[str, float]:
    """FID, KID, precision and recall, from the encoder's features."""
    scores = dict(
        zip(("kid", "precision", "recall"), PairwiseScores(real, generated).scores()[0].tolist(), strict=True)
    )
    return {"fid": float(frechet_distance(real, generated))} | scores


def quality(generated: Sequence[Record], reference: RecordSubset) -> dict[str, float]:
    """Score records generated for the labels of `reference`. Power counts only in bands that a real record has."""
    real = [record for record, _ in reference]
    (features, probabilities), targets = encode(generated), torch.stack(list(map(statement_targets, generated)))
    areas, counts = auroc_by_label(probabilities, targets), targets.sum(dim=0)
    scores = realism(features, encode(real)[0]) | {"auroc": float(areas[counts >= 3].mean())}
    scores["rare_auroc"] = float(areas[(counts >= 3) & (counts <= RARE)].mean())
    power = [BandPower(), BandPower()]
    for metric, records in zip(power, (generated, real), strict=True):
        for record, i in zip(records, reference.indices, strict=True):
            metric.update(torch.from_numpy(record.signal.copy())[None], record.fs, reference.cached.stored_fs[i])
    excess = (power[0].compute() - power[1].compute()).tolist()
    return scores | {f"db_{low}_{high}": db for (low, high), db in zip(BANDS_HZ, excess, strict=True)}
