"""Runs from a CSV file that has one row for each, such as those in results/."""

import logging
import math
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.tables.run_result import RunResult, finite_metrics
from ecgsynth.generators.registry import is_generated_corpus
from ecgsynth.io.common.numbers import parse_number
from ecgsynth.io.tables.rows import read_table

log = logging.getLogger(__name__)

_NAME_COLUMNS = ("variant", "arm", "generator", "ablation")
_COMPARABILITY_COLUMNS = (
    *("corpus", "split", "fingerprint", "training_data"),
    *("encoder", "delineator", "records", "snr_db"),
)
_OTHER_COLUMNS = ("commit", "weights", "command", "hardware", "fid_low", "fid_high")  # that are no metrics
_SUMMARY_ROWS = ("total", "sum", "mean", "average")


def read_csv_runs(path: Path) -> list[RunResult]:
    """Every numeric column is a metric. A spreadsheet's row of totals is left out, with a warning."""
    columns, lines = read_table(path, ("seed", *_NAME_COLUMNS))
    if not (name_column := next((name for name in _NAME_COLUMNS if name in columns), None)):
        raise InputError(f"{path} needs a column that names each row: {', '.join(_NAME_COLUMNS)}")
    rows = [(f"{path}, row {line}", dict(zip(columns, cells, strict=False))) for line, cells in lines]
    numeric = {key for _, row in rows for key, cell in row.items() if parse_number(cell) is not None}
    numeric -= {name_column, "seed", "", *_COMPARABILITY_COLUMNS, *_OTHER_COLUMNS}
    results = []
    for source, row in rows:
        if row.get(name_column, "").lower() in _SUMMARY_ROWS:
            log.warning(f"left out {source}: {row[name_column]} is no run")
            continue
        metrics = {key: _number(source, key, row[key]) for key in columns if key in numeric and row.get(key)}
        seed = _number(source, "seed", row.get("seed") or "nan") if "seed" in columns else 0.0
        if not row.get(name_column) or not seed.is_integer():
            raise InputError(f"{source} needs a name under {name_column}, and a whole number as its seed")
        comparability = {key: row.get(key) or None for key in _COMPARABILITY_COLUMNS}
        result = RunResult(source, row[name_column], int(seed), finite_metrics(metrics), comparability)
        result.generated_reference = is_generated_corpus(row.get("corpus"))
        results.append(result)
    if not results:
        raise InputError(f"{path} has no rows")
    _check_spelling(results)
    return results


def _check_spelling(results: Sequence[RunResult]) -> None:
    """A name typed in two ways would split its seeds between two rows of the table."""
    first_by_name: dict[str, RunResult] = {}
    for result in results:
        first = first_by_name.setdefault(unicodedata.normalize("NFKC", result.name).casefold().rstrip("."), result)
        if first.name != result.name:
            raise InputError(f"{first.source} has {first.name!a} and {result.source} {result.name!a}; spell them alike")


def _number(source: str, column: str, cell: str) -> float:
    if (value := math.nan if cell.lower() in ("nan", "na", "n/a") else parse_number(cell)) is None:
        raise InputError(f"{source}: {cell!r} under {column} is not a number")
    return value
