"""What fine-tuning learns, keeps and leaks. Each part writes a table in results/.

    python -m scripts.results.table_tuning curve data/brugada runs/tuning
    python -m scripts.results.table_tuning kept data/brugada runs/tuning --ptbxl data/ptbxl
    python -m scripts.results.table_tuning overfitted data/brugada runs/tuning
    python -m scripts.results.table_tuning number data/chapman runs/tuning

curve: usefulness against leakage on Brugada-HUCA's training patients, with all 29 who have the label and with 8.
    At each audit, a small CNN learns the label from beats that each fold's adapter draws, and is scored on the
    mean beats of the patients whom that adapter has not seen. `real_auroc` is the same CNN on the fold's real beats.
kept: the encoder's AUROC for three statements that Brugada-HUCA lacks, before and after tuning on it.
overfitted: `evaluate`'s audit of the whole shape prior, tuned hard on 24 patients, against 24 others.
number: 200 of Chapman-Shaoxing's records with the R amplitude in V5 as a finding. The asked values are those of 100
    other records, with their labels.
"""

import copy
import csv
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import Trainer
from torch import Tensor, nn

import ecgsynth
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.data import FolderDataModule, PTBXLDataModule
from ecgsynth.data.corpus import Preparation, at_most
from ecgsynth.evaluation.metrics import encode
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.generators.base import Generator
from ecgsynth.models.hybrid.attacks import LabelledShapes, cycles_of, drawn_shapes
from ecgsynth.models.hybrid.tuning import AdapterModule
from ecgsynth.signal.cycles import cycles
from ecgsynth.training.ema import exported_weights
from ecgsynth.training.privacy import FIGURES
from ecgsynth.training.steps import StepCallback
from scripts.results import result_rows
from scripts.results.result_rows import add_row, add_rows, table_arguments

COMMAND = "python -m scripts.results.table_tuning"
CURVE_STEPS = (25, 50, 100, 150, 200, 300, 400)
KEPT = ("CLBBB", "AFIB", "IMI")


def write_site(folder: Path, files: dict[str, list[Path]], rows: list[dict[str, object]]) -> Path:
    """A folder of these records, with its table of labels."""
    if not (folder / "labels.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for row in rows:
            for file in files[str(row["record"])]:
                shutil.copy(file, folder)
        with (folder / "labels.csv").open("w", newline="") as table:
            writer = csv.DictWriter(table, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    return folder


def brugada_site(root: Path, out: Path, with_label: int | None = None) -> Path:
    """The training patients; or `with_label` who have the label, and five times as many who have not."""
    with (root / "metadata.csv").open() as table:
        labels = {row["patient_id"]: row["brugada"] for row in csv.DictReader(table) if int(row["patient_id"]) % 2}
    groups = [[name for name in sorted(labels) if labels[name] == value] for value in "10"]
    names = at_most(groups[0], with_label) + at_most(groups[1], with_label and 5 * with_label)
    files = {name: list((root / "files" / name).iterdir()) for name in names}
    rows: list[dict[str, object]] = [{"record": name, "brugada": labels[name]} for name in names]
    return write_site(out / f"brugada-{with_label or 'all'}", files, rows)


def tune(site: Path, finding: str, out: Path, *arguments: str) -> Generator:
    """On all but one of the site's patients, who gives the validation loss."""
    data = ["data=folder", f"data.root={site}", f"data.findings=[{finding}]", "data.shares=[0.999,0.001,0]"]
    result_rows.ecgsynth("train", "experiment=finetune", *data, f"out={out}", *arguments)
    return ecgsynth.load(out)


@torch.enable_grad()
def taught(beats: Tensor, labels: Tensor, unseen: Tensor, their_labels: Tensor, steps: int = 150) -> float:
    """The AUROC on unseen beats of a CNN that is trained on these."""
    torch.manual_seed(0)
    layers: list[nn.Module] = []
    for inputs, outputs, kernel in ((8, 24, 7), (24, 32, 5), (32, 32, 5)):
        layers += [nn.Conv1d(inputs, outputs, kernel, 2, kernel // 2), nn.BatchNorm1d(outputs), nn.ReLU()]
    network = nn.Sequential(*layers, nn.AdaptiveMaxPool1d(1), nn.Flatten(), nn.Linear(32, 1))
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    chances = torch.where(labels > 0, 1 / labels.sum(), 1 / (1 - labels).sum())
    for step in range(steps):
        rows, optimizer.param_groups[0]["lr"] = torch.multinomial(chances, 32, True), 4e-3 * (1 - step / steps)
        logits = network(3 * beats[rows].roll(step % 5 - 2, dims=2))[:, 0]
        optimizer.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(logits, labels[rows]).backward()
        optimizer.step()
    return float(auroc_by_label(network.eval()(3 * unseen).detach().sigmoid(), their_labels[:, None]))


class Usefulness(StepCallback):
    """Scores what each fold's adapter teaches, and adds it to the table. `everybody` is the site with all patients."""

    def __init__(self, everybody: str) -> None:
        self.records = FolderDataModule(everybody, shares=(1, 0, 0), findings=["brugada"]).records("train")
        self.rows: list[dict[str, object]] = []
        self.real: list[float] = []

    def on_train_start(self, trainer: Trainer, pl_module: AdapterModule) -> None:  # type: ignore[override]
        super().on_train_start(trainer, pl_module)
        self.beats = LabelledShapes.of_records(pl_module.model, list(self.records), self.records.upsampled)

    def after_step(self, trainer: Trainer, module: AdapterModule) -> None:  # type: ignore[override]
        if trainer.global_step not in CURVE_STEPS:
            return
        weights, site, generated = exported_weights(trainer), module.site, []
        real, labels = cycles_of(site.shapes), site.labels.options[:, 0]
        everybody, their_labels = cycles_of(self.beats.shapes), self.beats.labels.options[:, 0]
        for fold, twin in enumerate(copy.deepcopy(module.twins)):
            twin.load_state_dict({name: weights[f"twins.{fold}.{name}"] for name in twin.state_dict()})
            seen = torch.from_numpy(module.patients.folds != fold)
            is_unseen = (everybody[:, None] - real[seen]).abs().amax(dim=(2, 3)).amin(dim=1) > 0.02
            unseen = everybody[is_unseen], their_labels[is_unseen]
            asked = np.concatenate([np.resize(np.flatnonzero(seen & (labels == value)), 128) for value in (0, 1)])
            shapes = drawn_shapes(module.model.with_adapters([twin]), site, asked.tolist())
            generated.append(taught(cycles_of(shapes), labels[asked], *unseen))
            if len(self.real) == fold:
                self.real.append(taught(real[seen], labels[seen], *unseen))
        audit = trainer.callbacks[trainer.callbacks.index(self) - 1].result["history"][-1]
        row = {"with_label": int(labels.sum()), "patients": len(labels), "step": trainer.global_step}
        row |= {"generated_auroc": np.mean(generated), "real_auroc": np.mean(self.real)}
        row |= {figure: audit[figure] for figure in FIGURES}
        row |= {f"rare_{attack}": auroc for attack, auroc in audit["attacks"][FIGURES[1]].items()}
        add_row("tuning_curve", f"{COMMAND} curve data/brugada runs/tuning", row, ["with_label", "step"])


def curve(root: Path, out: Path) -> None:
    scoring = ["+callbacks.curve._target_=scripts.results.table_tuning.Usefulness", "privacy.limit=null"]
    scoring.append(f"+callbacks.curve.everybody={brugada_site(root, out)}")
    for with_label in (None, 8):
        tune(brugada_site(root, out, with_label), "brugada", out / f"curve-{with_label or 'all'}", *scoring)


def kept(root: Path, out: Path, ptbxl: Path) -> None:
    """With the labels of 40 records of fold 9 for each statement, and of 80 others."""
    stated = PTBXLDataModule(ptbxl).records("val").conditions
    conditions = [one for code in KEPT for one in at_most([c for c in stated if code in c.diagnoses], 40)]
    conditions += at_most([one for one in stated if not set(KEPT) & {*one.diagnoses}], 80)
    truth = torch.tensor([[code in one.diagnoses for code in KEPT] for one in conditions]).float()
    tuned, rows = tune(brugada_site(root, out), "brugada", out / "brugada"), []
    arms = {"before": (ecgsynth.load(), {}), "after": (tuned, {})}
    for name, (generator, asked) in (arms | {"after, with brugada": (tuned, {"findings": {"brugada": True}})}).items():
        records = generator.generate(conditions=list(map(generator.nearest, conditions)), **asked)
        found = encode(records)[1][:, [STATEMENTS.index(code) for code in KEPT]]
        rows.append({"weights": name} | dict(zip(KEPT, auroc_by_label(found, truth).tolist(), strict=True)))
    add_rows("tuning_kept", f"{COMMAND} kept data/brugada runs/tuning --ptbxl data/ptbxl", rows, ["weights"])


def overfitted(root: Path, out: Path) -> None:
    site, rows = brugada_site(root, out, 8), []
    data = ["data=folder", f"data.root={site}", "data.findings=[brugada]", "data.shares=[0.5,0.5,0]"]
    recipe = ["experiment=finetune_all", "shapes.steps=100", "shapes.batch_size=32", "shapes.lr=2e-3", "phase2.steps=0"]
    result_rows.ecgsynth("train", *recipe, *data, f"out={out / 'overfitted'}")
    module = FolderDataModule(site, shares=(0.5, 0.5, 0), findings=["brugada"])
    for name, weights in {"pretrained": "hybrid", "overfitted": out / "overfitted"}.items():
        result = ecgsynth.evaluate(weights, module, split="val", reconstructed=0, denoised=0, classifier_records=0)
        audit = result.to_dict()["privacy"]
        row = {"weights": name, "patients": audit["patients"][FIGURES[0]], FIGURES[0]: audit[FIGURES[0]]}
        interval = dict(zip(("low", "high"), audit["intervals"][FIGURES[0]], strict=True))
        rows.append(row | interval | audit["attacks"][FIGURES[0]])
    add_rows("tuning_overfitted", f"{COMMAND} overfitted data/brugada runs/tuning", rows, ["weights"])


def r_in_v5(record: ecgsynth.Record) -> float:
    """The highest point of the median QRS over the PR segment, in mV."""
    peaks, fs = ecgsynth.measure(record, warn=False).r_peaks, record.fs
    beat = np.median(cycles(record.signal[[record.leads.index("V5")]], fs, peaks, 0.1, 0.06)[0], axis=0)
    return round(float(beat[round(0.04 * fs) :].max() - beat[: round(0.03 * fs)].mean()), 3)


def number(root: Path, out: Path) -> None:
    headers = at_most(sorted(root.rglob("*.hea")), 301)
    real = {path.stem: Preparation()(ecgsynth.read(path)) for path in headers}
    values, others = {name: r_in_v5(record) for name, record in real.items()}, list(real)[1::3]
    rows: list[dict[str, object]] = [{"record": name, "r_v5": values[name]} for name in real if name not in others]
    site = write_site(out / "chapman", {path.stem: [path, path.with_suffix(".mat")] for path in headers}, rows)
    began = time.monotonic(), time.process_time()
    tuned = tune(site, "r_v5", out / "number", "overwrite=true", "data.workers=1", f"data.cache_dir={out / 'cache'}")
    seconds, cpu_seconds = time.monotonic() - began[0], time.process_time() - began[1]
    shutil.rmtree(out / "cache")
    low, high = tuned.findings["r_v5"].range
    others = [name for name in others if low <= values[name] <= high]
    asked = np.array([values[name] for name in others])
    # The values are shuffled, so that the other labels say nothing of them.
    labels = [real[name].condition for name in np.random.default_rng(0).permutation(others)]
    conditions = [tuned.nearest(one.updated(findings={"r_v5": mv})) for one, mv in zip(labels, asked, strict=True)]
    measured, audit = np.array(list(map(r_in_v5, tuned.generate(conditions=conditions)))), tuned.training["privacy"]
    row = {"records": tuned.training["records"], "asked": len(asked), "correlation": np.corrcoef(asked, measured)[0, 1]}
    row |= {"slope": np.polyfit(asked, measured, 1)[0], "median_error_mv": np.median(np.abs(measured - asked))}
    row |= {key: audit[key] for key in ("step", *FIGURES)} | {"steps_run": tuned.training["steps"]["shapes"]}
    row |= {"threads": torch.get_num_threads(), "cpu_seconds": cpu_seconds, "seconds": seconds}
    add_row("tuning_number", f"{COMMAND} number data/chapman runs/tuning", row, ["records"])


def main() -> None:
    parser = table_arguments(__doc__, "part", "root", "out")
    parser.add_argument("--ptbxl", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ecgsynth.WeakStatementWarning)
    parts = {part.__name__: part for part in (curve, overfitted, number)}
    parts["kept"] = lambda root, out: kept(root, out, arguments.ptbxl)
    parts[str(arguments.part)](arguments.root, arguments.out)


if __name__ == "__main__":
    main()
