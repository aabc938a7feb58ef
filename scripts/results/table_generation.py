"""The hybrid paper's table 1, in results/generation.csv. It calls `ecgsynth reproduce generation`.

python -m scripts.results.table_generation data/ptbxl report/ [--generators hybrid runs/a] [--settings key=value ...]
python -m scripts.results.table_generation data/mimic mimic/ --generators hybrid --settings data=mimic data.shares=[0,0.5,0.5]

Each generator gets its report in a folder of its own. The baselines are trained into runs/ beside those.
"""

from scripts.results.result_rows import ecgsynth, reproduce, table_arguments


def main() -> None:
    parser = table_arguments(__doc__, "root", "out")
    parser.add_argument("--generators", nargs="+", help="by default all, with the trained baselines")
    parser.add_argument("--settings", nargs="+", default=[], help="of `ecgsynth evaluate`")
    given = parser.parse_args()
    reproduce("generation", given.root, given.budget, given.out, rows=given.generators, overrides=given.settings)
    ecgsynth("tables", given.out, "overwrite=true")


if __name__ == "__main__":
    main()
