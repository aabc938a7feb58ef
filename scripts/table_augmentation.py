"""The hybrid paper's table 2: the augmentation study, in results/augmentation.csv and results/augmentation.md.

python scripts/table_augmentation.py data/mitdb runs/benchmark [--settings key=value ...]

With `--settings split=val` the rows are choices, made on held-out patients of DS1, and go to
results/augmentation_choices.csv.
"""

import csv

from result_rows import RESULTS, add_rows, budgeted, ecgsynth, table_arguments

from ecgsynth.cli.benchmark import REPORT, ROWS
from ecgsynth.evaluation.augmentation.report import row
from ecgsynth.io.atomic import write_text
from ecgsynth.io.score_files import BENCHMARK, read_scores

SMALL = ["seeds=[0,1]", "classifier.steps=200", "cohort.patients=40", "split=val"]
SMALL += ["tuning.shape_steps=20", "tuning.denoiser_steps=20"]


def main() -> None:
    parser = table_arguments(__doc__, "root", "out")
    parser.add_argument("--settings", nargs="+", default=[], help="of `ecgsynth benchmark`")
    given = parser.parse_args()
    ecgsynth(
        "benchmark", f"data.root={given.root}", f"out={given.out}", *SMALL * (given.budget == "small"), *given.settings
    )
    asked = csv.DictReader((given.out / ROWS).read_text(encoding="utf-8").splitlines())  # the folder may hold more
    rows = [row(read_scores(given.out / one["arm"] / f"seed={one['seed']}" / BENCHMARK)) for one in asked]
    command = "python scripts/table_augmentation.py data/mitdb runs/benchmark"
    if rows[0]["split"] == "test":
        add_rows(budgeted("augmentation", given.budget), command, rows, ("arm", "seed"))
        write_text(RESULTS / "augmentation.md", (given.out / REPORT).read_text(encoding="utf-8"))
    else:
        varied = " ".join(one for one in given.settings if not one.startswith(("split=", "seeds=", "arms=")))
        rows = [{"settings": varied} | one for one in rows]
        add_rows(budgeted("augmentation_choices", given.budget), f"{command} --settings split=val", rows)


if __name__ == "__main__":
    main()
