"""Records a second from the PTB-XL DataModule, in results/loader_speed.csv.

python -m scripts.speed.benchmark_loader data/ptbxl

One shuffled epoch of the training split, from a warm cache at 100 Hz, without workers, in processor time of one thread.
"""

import argparse
import time
from pathlib import Path

import torch

from ecgsynth.data import PTBXLDataModule
from scripts.results.result_rows import add_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root", type=Path)
    root = parser.parse_args().root
    torch.set_num_threads(1)
    loader = PTBXLDataModule(root, fs=100).train_dataloader()
    started = time.process_time()
    records = sum(len(batch["signal"]) for batch in loader)
    row: dict[str, object] = {"records": records, "records_per_second": records / (time.process_time() - started)}
    add_row("loader_speed", "python -m scripts.speed.benchmark_loader data/ptbxl", row, ["records"])


if __name__ == "__main__":
    main()
