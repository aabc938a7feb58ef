"""The lead-matrix paper's two tables, in results/lead_matrix_*.csv. It calls `ecgsynth reproduce lead_matrix`.

python -m scripts.results.table_lead_matrix data/ptbxl runs/lead_matrix_table
"""

from scripts.results.result_rows import reproduce, table_arguments


def main() -> None:
    given = table_arguments(__doc__, "root", "runs").parse_args()
    reproduce("lead_matrix", given.root, given.budget, given.runs)


if __name__ == "__main__":
    main()
