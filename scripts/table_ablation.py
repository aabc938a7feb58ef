"""The hybrid paper's table 3, and a row without the beat schedule, in results/ablation.csv.

python scripts/table_ablation.py data/ptbxl runs/ablation [--variants full no_gnn] [--seeds 0 1 2]

Every run gets the same time on this machine. Phase 1 has as many steps in all; a short trial of each variant says how
many of phase 2 then fit. Variants that differ only in the denoiser take the autoencoder of `full` with their seed, and
are charged for it. The same command goes on, and several with different seeds can run side by side.
"""

import csv
import json
import statistics
from pathlib import Path

from result_rows import RESULTS, add_row, budgeted, ecgsynth, table_arguments

from ecgsynth.evaluation.paper_figures import HYBRID
from ecgsynth.io.atomic import write_text
from ecgsynth.io.locks import make_once
from ecgsynth.io.run_record import read_run
from ecgsynth.io.score_files import METRICS, read_scores

COMMAND = "python scripts/table_ablation.py data/ptbxl runs/ablation"
VARIANTS = (*HYBRID, "no_schedule")
SAME_AUTOENCODER = ("no_sssd", "no_schedule")
SECONDS = {"full": 640, "small": 20}  # so that a run on a machine that is a little faster than in its trial gets 600
PHASE1_SHARE, TRIAL_STEPS = 0.35, 30
FIGURES = ("fid", "prd", "mse_bio", "corr_i_ii", "precision", "recall", "statement_auroc", "heart_rate_error")
MORE_FIGURES = ("prd_denoised", "power_1_15_db", "power_40_100_db", "lead_correlation_error", "qt_normal_share")


def step_seconds(shared: list[str], out: Path, variant: str) -> dict[str, float]:
    def measure(_: int) -> None:
        brief = [f"{phase}.steps={TRIAL_STEPS}" for phase in ("phase1", "phase2")]
        brief += ["log_every=1", "data.limit=100", "validation_records=1", "evaluate.split=null", "overwrite=true"]
        ecgsynth("train", *shared, f"model/variant={variant}", *brief, f"out={path.parent}")
        logs = {phase: max(path.parent.glob(f"logs/{phase}/*/metrics.csv")) for phase in ("phase1", "phase2")}
        rows = {phase: csv.DictReader(log.read_text().splitlines()) for phase, log in logs.items()}
        times = {
            phase: statistics.median(float(row["step_s"]) for row in own if row["step_s"])
            for phase, own in rows.items()
        }
        write_text(path, json.dumps(times))

    path = out / ".trials" / variant / "seconds.json"
    make_once([path], measure, f"Timing {variant}")
    return json.loads(path.read_text())


def main() -> None:
    parser = table_arguments(__doc__, "root", "out")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    given = parser.parse_args()
    shared, seconds = ["experiment=ablation", f"data.root={given.root}", "data.rates=[500]"], SECONDS[given.budget]
    shared += ["data.limit=100", "evaluate.split=val", "evaluate.denoised=2"] * (given.budget == "small")
    table = budgeted("ablation", given.budget)
    first = round(PHASE1_SHARE * seconds / step_seconds(shared, given.out, "full")["phase1"])
    for seed in given.seeds:
        for variant in given.variants:
            out, whole = (given.out / f"{name}-{seed}" for name in (variant, "full"))
            times = step_seconds(shared, given.out, variant)
            borrowed = variant in SAME_AUTOENCODER and (whole / METRICS).exists()
            second = max(1, round((seconds - first * times["phase1"]) / times["phase2"]))
            own = [f"model/variant={variant}", f"seed={seed}", f"phase1.steps={first}", f"phase2.steps={second}"]
            if not read_run(out).get("finished"):
                ecgsynth("train", *shared, *own, f"out={out}", *[f"autoencoder={whole}"] * borrowed)
            add_row(table, COMMAND, row(out, variant), ("variant", "seed"))
    ecgsynth("tables", RESULTS / f"{table}.csv", f"out={given.out / 'tables'}", "overwrite=true")


def row(out: Path, variant: str) -> dict[str, object]:
    run, scores = read_run(out), read_scores(out / METRICS)
    figures = {"variant": variant, "seed": run["seed"]} | {
        key: scores["metrics"][key] for key in FIGURES + MORE_FIGURES
    }
    figures |= {"seconds": sum(run["seconds"].values())} | {f"{phase}_steps": n for phase, n in run["steps"].items()}
    figures |= {key: scores["data"][key] for key in ("corpus", "split", "fingerprint")}
    basis = {"training_data": run["data"]["fingerprint"], "encoder": scores["encoder"]}
    return figures | basis | {"records": scores["records"]["fid"]}


if __name__ == "__main__":
    main()
