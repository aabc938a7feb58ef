"""What the scripts share: their arguments, and their rows in results/. $ECGSYNTH_RESULTS names another folder."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgsynth.cli.main import main
from ecgsynth.generators.registry import weights_digest
from ecgsynth.io.tables.result_tables import rounded, update_table

RESULTS = Path(os.environ.get("ECGSYNTH_RESULTS") or Path(__file__).parents[2] / "results")


def table_arguments(description: str | None, *paths: str) -> argparse.ArgumentParser:
    """The parser of a script that makes a table: the positional `paths`, and --budget."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    for name in paths:
        parser.add_argument(name, type=Path)
    parser.add_argument("--budget", choices=("small", "full"), default="full", help="small: a trial, in results/small/")
    return parser


def budgeted(table: str, budget: str) -> str:
    return table if budget == "full" else f"{budget}/{table}"


def ecgsynth(*arguments: object) -> None:
    if status := main(list(map(str, arguments))):
        raise SystemExit(status)


def add_row(table: str, command: str, figures: dict[str, object], key: Sequence[str] = ()) -> None:
    add_rows(table, command, [figures], key)


def add_rows(table: str, command: str, figures: Iterable[dict[str, object]], key: Sequence[str] = ()) -> None:
    """Print the rows and add them to the table. A new row replaces an old one with the same `key` columns."""
    rows = [rounded(row) for row in figures]
    for row in rows:
        print(*(f"{name}: {value}" for name, value in row.items()), sep=" | ")
    rows = [row | {"default_weights": weights_digest("hybrid")} for row in rows]
    update_table(RESULTS / f"{table}.csv", command, rows, key)
