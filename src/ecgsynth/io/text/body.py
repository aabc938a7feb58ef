"""The rows below the header of a text file, a block at a time.

pandas splits and parses them. The shape of each row is checked here first: pandas would fill a row that is cut short
with gaps, drop the cells of one that is too long, and name no line.
"""

import io
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.guards import parsing
from ecgsynth.io.text.layout import ONE_COLUMN, Layout, split_line
from ecgsynth.storage.text import text_encoding

_BLOCK_CHARACTERS = 500_000
_MOST_LINES_IN_A_ROW = 100  # a quoted cell may hold line breaks
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|##+$)")  # and not a spreadsheet's error
_QUOTED = re.compile(r'"[^"]+"')
_NUMBER_STARTS = frozenset("0123456789-")
_USUAL_GAPS = ["", "NaN", "nan", "NA"]  # a block with another spelling comes as text


class Block(NamedTuple):
    """Some rows of a file: the line on which each starts, and its text."""

    lines: np.ndarray
    rows: list[str]


def read_blocks(path: Path, layout: Layout) -> Iterator[Block]:
    """All the rows below the header, with the empty ones and the comments."""
    with path.open(encoding=text_encoding(path), errors="replace") as file:
        first = 1 + sum(1 for _ in islice(file, layout.skipped))
        while text := file.read(_BLOCK_CHARACTERS) + file.readline():
            rows = text.replace("\0", "\ufffd").removesuffix("\n").split("\n")  # pandas would end a cell at a NUL
            starts = np.arange(first, first + len(rows) + 1)
            if '"' in text:
                starts, rows = _with_whole_cells(path, first, rows, file, layout.delimiter)
            if layout.delimiter == " ":
                rows = [" ".join(row.split()) for row in rows]
            elif layout.delimiter == ONE_COLUMN:
                rows = [row.rstrip(",;\t") for row in rows]
            yield Block(starts[:-1], rows)
            first = int(starts[-1])


def _with_whole_cells(
    path: Path, first: int, lines: list[str], more: Iterator[str], delimiter: str
) -> tuple[np.ndarray, list[str]]:
    """Join each line that ends inside a quoted cell to the next, which may come from `more`.

    Returns the line on which each row starts, with that of the next block at the end; and the rows.
    """
    ends_in_a_cell = re.compile(rf'(?:^|{re.escape(delimiter)}) *+"(?:[^"]|"")*+$').search
    starts, rows, remaining = [first], [], iter(lines)
    for row in remaining:
        following, used = islice(chain(remaining, more), _MOST_LINES_IN_A_ROW), 1
        while row.count('"') % 2 and ends_in_a_cell(row):
            if (line := next(following, None)) is None:
                raise InputError(f"{path}, row {starts[-1]} has a quote that is never closed")
            row, used = row + " " + line.removesuffix("\n"), used + 1
        starts.append(starts[-1] + used)
        rows.append(row)
    return np.array(starts), rows


def sample_blocks(path: Path, layout: Layout, width: int, needed: int, timed: bool) -> Iterator[Block]:
    """The rows that hold samples, each with at least `width` cells. In the file, a row must have the first `needed`.

    Unless the rows are `timed`, a row of empty cells among them is refused: it may or may not be a gap.
    """
    delimiter, started, empty_line = layout.delimiter, False, None
    for lines, rows in read_blocks(path, layout):
        is_sample = np.ones(len(rows), bool)
        for k in [k for k, row in enumerate(rows) if row[:1] not in _NUMBER_STARTS]:
            cells = split_line(rows[k], delimiter)
            is_sample[k] = bool(cells) and not _COMMENT.match(cells[0])
            has_empty_cells = not cells and rows[k] and (width == 1 or delimiter in rows[k])
            if has_empty_cells and not timed and empty_line is None and (started or is_sample[:k].any()):
                empty_line = lines[k]
        if not is_sample.any():
            continue
        if not is_sample.all():
            lines, rows = lines[is_sample], [rows[k] for k in np.flatnonzero(is_sample)]
        if empty_line is not None and empty_line < lines[-1]:
            raise InputError(f"{path}, row {empty_line} is empty; write NaN for a gap, or remove the row")
        started = True
        yield _filled(path, Block(lines, rows), delimiter, width, needed)


def _filled(path: Path, block: Block, delimiter: str, width: int, needed: int) -> Block:
    """The block, with empty cells at the end of each row that has fewer than `width`."""
    lines, rows = block
    unquoted = [_QUOTED.sub("x", row.replace('""', "")) if '"' in row else row for row in rows]
    counts = 1 + np.fromiter(map(str.count, unquoted, repeat(delimiter)), int, len(rows))
    for k in np.flatnonzero(counts != width).tolist():
        if counts[k] < needed:
            raise InputError(f"{path}, row {lines[k]} has fewer cells than the header; is the file cut short?")
        if counts[k] < width:
            rows[k] += delimiter * (width - counts[k])
        elif unquoted[k].rstrip(f" \t{delimiter}").count(delimiter) >= width:
            raise InputError(f"{path}, row {lines[k]} has more cells than the header; are its decimals commas?")
    return block


def parse_block(
    path: Path, block: Block, delimiter: str, width: int, texts: Collection[int], numbers: Collection[int], decimal: str
) -> dict[int, np.ndarray]:
    """The columns `texts` and `numbers` of a block, by their places among `width`.

    One of `numbers` comes as numbers if all its cells are plain ones with the mark `decimal`, and otherwise as text.
    """
    import pandas as pd

    with parsing(path, "CSV file"):
        frame = pd.read_csv(
            io.StringIO("\n".join(block.rows)),
            sep=delimiter,
            header=None,
            names=range(width),
            index_col=False,
            usecols=[*texts, *numbers],
            dtype=dict.fromkeys(texts, object),
            decimal=decimal,
            na_values=dict.fromkeys(numbers, _USUAL_GAPS),
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    if len(frame) != len(block.rows):
        raise InputError(f"{path} has a quote that is never closed, in rows {block.lines[0]} to {block.lines[-1]}")
    return {k: frame[k].to_numpy() for k in frame}
