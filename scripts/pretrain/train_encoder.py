"""Train the encoder behind FID on PTB-XL's folds 1 to 8, and print its macro AUROC on fold 9.

python -m scripts.pretrain.train_encoder data/ptbxl encoder.safetensors
"""

import argparse
import logging
import time
from pathlib import Path

import torch

from ecgsynth.data import PTBXLDataModule
from ecgsynth.evaluation.encoding import classifier_input, statement_targets
from ecgsynth.evaluation.metrics.conditioning import macro_auroc
from ecgsynth.evaluation.tstr import SHAPE, train_classifier
from ecgsynth.measurement.shipped import save_network
from ecgsynth.storage.atomic import refuse_overwrite


def examples(data: PTBXLDataModule, split: str) -> tuple[list[torch.Tensor], torch.Tensor]:
    pairs = [(classifier_input(record), statement_targets(record)) for record in data.records(split)]
    return [signal for signal, _ in pairs], torch.stack([targets for _, targets in pairs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=2500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    refuse_overwrite([arguments.out])
    data = PTBXLDataModule(arguments.root)
    signals, targets = examples(data, "train")
    started = time.monotonic()
    network = train_classifier(signals, targets, arguments.steps, arguments.seed)
    training = {"steps": arguments.steps, "seed": arguments.seed, "seconds": round(time.monotonic() - started)}
    save_network(network, arguments.out, SHAPE | {"outputs": targets.shape[1]}, training)
    signals, targets = examples(data, "val")
    print(training, f"macro AUROC on fold 9: {macro_auroc(network.read(signals)[1], targets):.4f}")


if __name__ == "__main__":
    main()
