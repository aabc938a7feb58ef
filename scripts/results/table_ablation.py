"""The hybrid paper's table 3, in results/ablation.csv. It calls `ecgsynth reproduce ablation`.

python -m scripts.results.table_ablation data/ptbxl runs/ablation [--variants full no_gnn] [--seeds 0 1 2]
"""

from scripts.results.result_rows import RESULTS, budgeted, ecgsynth, reproduce, table_arguments


def main() -> None:
    parser = table_arguments(__doc__, "root", "out")
    parser.add_argument("--variants", nargs="+", help="by default all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    given = parser.parse_args()
    reproduce("ablation", given.root, given.budget, given.out, rows=given.variants, seeds=given.seeds)
    rows = RESULTS / f"{budgeted('ablation', given.budget)}.csv"
    ecgsynth("tables", rows, f"out={given.out / 'tables'}", "overwrite=true")


if __name__ == "__main__":
    main()
