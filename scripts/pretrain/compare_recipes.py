"""Score short training runs of the hybrid on the validation fold, and add them to results/recipes.csv.

python -m scripts.pretrain.compare_recipes data/ptbxl NAME SHAPES_RUN DENOISER_RUN [option=value ...]

The shape prior comes from the first run and the rest from the second; both must have borrowed one autoencoder. The
options are the generator's. Every third record of fold 9 is the reference, at whichever rate it is on disk.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import yaml

import ecgsynth
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.generators.registry import find_weights
from ecgsynth.storage.tensors import load_arrays, save_arrays
from scripts.results.hybrid_scoring import generated_like, quality
from scripts.results.result_rows import add_row

RECORDS = 731


def merged(shapes: str, denoiser: str, path: Path) -> dict:
    (prior, theirs), (arrays, header) = (load_arrays(find_weights(run), "weights") for run in (shapes, denoiser))
    if theirs["model"].get("shapes"):
        arrays = {name: array for name, array in arrays.items() if not name.startswith("shapes.")}
        arrays |= {name: array for name, array in prior.items() if name.startswith("shapes.")}
        header["model"]["shapes"], header["training"]["shapes"] = (
            theirs["model"]["shapes"],
            theirs["training"]["shapes"],
        )
        for key in ("steps", "seconds"):
            header["training"][key]["shapes"] = theirs["training"][key]["shapes"]
    save_arrays(path, "weights", arrays, header)
    return header["training"]


def validation_loss(run: str, phase: str) -> float | None:
    logs = sorted(Path(run).glob(f"logs/{phase}/*/metrics.csv"))
    rows = [row for log in logs for row in csv.DictReader(log.read_text().splitlines()) if row.get("val/loss")]
    return float(rows[-1]["val/loss"]) if rows else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("root", "name", "shapes", "denoiser"):
        parser.add_argument(name)
    parser.add_argument("options", nargs="*")
    given = parser.parse_args()
    options = {key: yaml.safe_load(value) for key, value in (option.split("=") for option in given.options)}
    data = ECGDataModule(PTBXL(given.root), Preparation())
    reference = RecordSubset(data.records("val"), True, RECORDS)
    with tempfile.TemporaryDirectory() as folder:
        training = merged(given.shapes, given.denoiser, Path(folder, "weights.safetensors"))
        generator = ecgsynth.load(folder, **options)
    row: dict[str, object] = {"recipe": given.name, "options": " ".join(given.options)}
    for phase, run in (("shapes", given.shapes), ("phase2", given.denoiser)):
        row |= {f"{phase}_{key}": training[key].get(phase) for key in ("steps", "seconds")}
        row[f"{phase}_val_loss"] = validation_loss(run, phase)
    row |= quality(generated_like(generator, reference.conditions), reference)
    add_row("recipes", "python -m scripts.pretrain.compare_recipes", row)


if __name__ == "__main__":
    main()
