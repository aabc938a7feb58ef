"""Train the network that finds beats and judges signal quality for `measure`.

python -m scripts.pretrain.train_qrs_network data qrs.safetensors

The folder holds ptbxl, mitdb, nstdb and cudb. Only folds 1 to 8, DS1 and the first half of nstdb are read.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from ecgsynth.evaluation.supervised import Supervised, fit
from ecgsynth.measurement.qrs_network import QRSNetwork
from ecgsynth.measurement.shipped import load_network, save_network
from ecgsynth.storage.atomic import refuse_overwrite
from scripts.pretrain.qrs_examples import UNKNOWN, Examples

SHAPE: dict[str, Any] = {"width": 32, "dilations": [1, 2, 4, 8], "slow_dilations": [1, 2, 4], "late_dilations": [3, 1]}
BATCH_SAMPLES = 36_000
LENGTHS = (200, 400, 750, 750, 990, 990)


def train(examples: Examples, init: Path | None, steps: int, seed: int, lr: float) -> QRSNetwork:
    """Train from scratch, or continue from the weights in `init`."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network = load_network(QRSNetwork, init).train().requires_grad_() if init else QRSNetwork(**SHAPE)

    def batch() -> list[torch.Tensor]:
        samples = int(rng.choice(LENGTHS))
        return [torch.from_numpy(array) for array in examples.batch(rng, BATCH_SAMPLES // samples, samples)]

    def loss(batch: list[torch.Tensor]) -> torch.Tensor:
        signals, beats, states = batch
        beat_logits, state_logits = network(signals)
        known = (beats != UNKNOWN).float()
        beat_loss = F.binary_cross_entropy_with_logits(beat_logits, beats.float() * known, weight=known)
        return 5 * beat_loss + 0.5 * F.cross_entropy(state_logits, states, ignore_index=UNKNOWN)

    fit(Supervised(network, loss, steps, lr=lr, decay=0.05), batch, "Training the QRS network")
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--init", type=Path, help="weights to start from")
    parser.add_argument("--steps", type=int, default=5000)
    parser.add_argument("--lr", type=float, default=8e-3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    refuse_overwrite([arguments.out])
    examples = Examples(arguments.root, np.random.default_rng(arguments.seed))
    network = train(examples, arguments.init, arguments.steps, arguments.seed, arguments.lr)
    recipe = {name: getattr(arguments, name) for name in ("steps", "seed", "lr")}
    save_network(network, arguments.out, SHAPE, recipe | {"init": arguments.init and arguments.init.stem})


if __name__ == "__main__":
    main()
