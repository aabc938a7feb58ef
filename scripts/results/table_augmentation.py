"""The hybrid paper's table 2, by `ecgsynth reproduce augmentation`.

python -m scripts.results.table_augmentation data/mitdb runs/benchmark [--settings key=value ...]

It writes augmentation.csv, augmentation_means.csv and augmentation.md in results/.
With `--settings split=cv` or `split=val` the rows are choices, made on DS1, and go to results/augmentation_choices.csv.
With `--settings qtdb=data/qtdb`, the scores on the QT Database go to results/augmentation_qtdb.csv.
"""

from scripts.results.result_rows import reproduce, table_arguments


def main() -> None:
    parser = table_arguments(__doc__, "root", "out")
    parser.add_argument("--settings", nargs="+", default=[], help="of `ecgsynth benchmark`")
    given = parser.parse_args()
    reproduce("augmentation", given.root, given.budget, given.out, overrides=given.settings)


if __name__ == "__main__":
    main()
