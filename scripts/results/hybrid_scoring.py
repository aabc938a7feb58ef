"""What the scripts that score the hybrid share: their arguments, and records generated for the labels of real ones."""

import argparse
from collections.abc import Sequence

import ecgsynth
from ecgsynth import Condition, Record
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import weights_digest
from ecgsynth.storage.progress import progress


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
