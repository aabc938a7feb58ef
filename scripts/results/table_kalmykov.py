"""Kalmykov and Shichkina's two tables, in results/kalmykov_*.csv. It calls `ecgsynth reproduce kalmykov`.

python -m scripts.results.table_kalmykov data/mitdb
"""

from scripts.results.result_rows import reproduce, table_arguments


def main() -> None:
    given = table_arguments(__doc__, "root").parse_args()
    reproduce("kalmykov", given.root, given.budget)


if __name__ == "__main__":
    main()
