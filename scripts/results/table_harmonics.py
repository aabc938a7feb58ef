"""The error of a Fourier series, in results/harmonics.csv. It calls `ecgsynth reproduce harmonics`.

python -m scripts.results.table_harmonics data/ptbxl
"""

from scripts.results.result_rows import reproduce, table_arguments


def main() -> None:
    given = table_arguments(__doc__, "root").parse_args()
    reproduce("harmonics", given.root, given.budget)


if __name__ == "__main__":
    main()
