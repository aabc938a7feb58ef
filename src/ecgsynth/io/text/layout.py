"""The layout of a text file of samples: its delimiter, its columns, and what its title lines state."""

import csv
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.channel_names import Kind, is_signal_name, kind_of
from ecgsynth.io.common.numbers import is_missing, millivolts_per, parse_number, plain_text, scan_number
from ecgsynth.io.text.labels import NOTE
from ecgsynth.io.text.times import SECONDS_PER, is_clock, is_time_name

ONE_COLUMN = "\x1f"  # a delimiter that splits nothing
_DELIMITERS = ",;\t| "
_LINES_PAST_A_HEADER = 5  # after a line that names several leads above numbers, the search stops
_COUNTER = re.compile(r"|samples?([ _]?(#|n\w*\.?|index|idx|id))?|index|idx|n|nr\.?|no\.?|#|row|unnamed: 0", re.I)
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*)[)\]]")
_LAST_WORD = re.compile(r"(.*?)(?:\s+in\s+|[\s_/,]+)([^\s_/,]+)")
_HERTZ = r"hz|hertz|herz|herc\w*|гц|герц\w*|赫兹|赫茲|ヘルツ|헤르츠|هرتز|הרץ|sps|samples? ?(?:/|per) ?s"
_RATE_KEY = r"sampl\w*[\s_]*(?:rate|freq\w*)|\bfs\b|\bs?rate\b|^\W*frequency|abtast\w+|messrate|chantillonnage|muestreo"
_NOT_THE_RATE = re.compile(r"heart|pulse|filter|notch|mains|pass\b|line|band|cut|resp|bit|baud", re.I)
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"


class Column(NamedTuple):
    """A column of the header. `unit` is empty if the header states none."""

    name: str
    unit: str = ""


class Layout(NamedTuple):
    """How the samples are laid out in a text file.

    columns: empty if the file has no header. skipped: the lines before the first row of samples.
    fs, unit: what the title lines state. decimal_comma: the format is known not to set thousands apart by commas.
    has_samples: the first row fits the header; if not, reading it will say why.
    """

    delimiter: str
    columns: list[Column]
    skipped: int
    fs: float | None = None
    unit: str = ""
    decimal_comma: bool = False
    has_samples: bool = True


def is_counter(name: str) -> bool:
    """Whether a column of this name numbers the samples."""
    return bool(_COUNTER.fullmatch(name))


def split_line(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line, without the empty ones at its end."""
    try:
        cells = next(csv.reader([line.strip(" \r\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_column(cell: str, below: str = "") -> Column:
    """A header cell such as `II (µV)` or `time_ms`. `below` is its cell in a row of units."""
    cell = plain_text(cell[:200]).strip("'\"")
    name, unit = cell if cell == "#" else cell.lstrip("#%").strip(), ""
    if millivolts_per(name):
        name, unit = "ECG", name
    elif match := _BRACKETED_UNIT.fullmatch(name):
        name, unit = match[1] or ("ECG" if millivolts_per(match[2]) else match[2]), match[2].strip()
        if not _is_unit(unit) and kind_of(unit) is Kind.LEAD:  # ECG (II)
            name, unit = f"{name} {unit}", ""
    elif (match := _LAST_WORD.fullmatch(name)) and _is_unit(match[2]) and match[1].lower() not in ("lead", "ecg lead"):
        name, unit = match[1], match[2]
    return Column(name, unit or below.strip("'\"()[]- "))


def parse_own_column(cell: str) -> Column:
    """A header cell of a file that ecgsynth wrote. It is the name itself, unless someone has added a unit to it."""
    column = parse_column(cell)
    if _is_unit(cell) or not (millivolts_per(column.unit) or (is_time_name(column.name) and _is_unit(column.unit))):
        return Column(re.sub(r"^'(?=[=+\-@])", "", cell))  # the apostrophe keeps a spreadsheet from running it
    return column


def find_layout(path: object, lines: Sequence[str], wanted: Collection[str] = ()) -> Layout:
    """The layout of a file that starts with `lines`. `wanted` are further names that mark a header."""
    layout = _own_export(lines) or _biopac_export(lines) or _watch_export(lines)
    if layout is not None:
        return layout
    layout = _with_header(lines, {name.lower() for name in wanted}) or _without_header(lines)
    if layout is None:
        raise InputError(f"{path} has no header that names a lead; its first line should be like time,I,II,V1")
    title = [plain_text(line[:300]) for line in lines[: layout.skipped]]
    units = (re.search(r"\b(?:units?|einheit|unit[ée]|in)\b\W+(\w+)", line, re.I) for line in title)
    unit = next((match[1] for match in units if match and millivolts_per(match[1])), "")
    leads = (re.fullmatch(r"\W*lead\W+(.*?)\W*", line, re.I) for line in title)
    lead = next((match[1] for match in leads if match and kind_of(match[1]) is Kind.LEAD), None)
    if lead and not layout.columns and layout.delimiter == ONE_COLUMN:
        layout = layout._replace(columns=[Column(lead)])
    return layout._replace(fs=_title_rate(title), unit=unit)


def _is_unit(word: str) -> bool:
    return millivolts_per(word) is not None or word.lower() in SECONDS_PER


def _is_value(cell: str) -> bool:
    return scan_number(cell) is not None or is_missing(cell) or is_clock(cell)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\r\n,;|"')


def _with_header(lines: Sequence[str], wanted: set[str]) -> Layout | None:
    """The header is the line that names most leads and times, under any delimiter, and that has samples below it."""
    best, found, row_of_units = (False, 0.0), None, -1
    for at, line in enumerate(lines):
        if at == row_of_units or not re.search(r"[^\W\d_eE]", line[:10_000]):
            continue
        for delimiter in _DELIMITERS:
            layout, score = _as_header(lines, at, delimiter, wanted)
            if layout is not None and (layout.has_samples, score) > best:
                best, found = (layout.has_samples, score), layout
                row_of_units = layout.skipped - 1 if layout.has_samples else -1
        if best[0] and best[1] > 2 and at > row_of_units + _LINES_PAST_A_HEADER:
            break
    if found is None or (not found.has_samples and _is_only_a_title(found, lines)):
        return None
    if len(found.columns) == 1 and _has_decimal_commas(lines[found.skipped :]):
        return found._replace(delimiter=ONE_COLUMN)
    return found


def _as_header(lines: Sequence[str], at: int, delimiter: str, wanted: set[str]) -> tuple[Layout | None, float]:
    """The layout if line `at` were the header, and how many leads and times it would name."""
    cells = split_line(lines[at][:20_000].removeprefix("# " if delimiter == " " else ""), delimiter)[:1000]
    if delimiter == " ":
        cells = re.findall(r"\S+(?: [(\[]\S*[)\]])?", " ".join(cells))  # a unit stays with its name
    columns = [Column("") if re.search(r"[:=] ?[\d.]|: [IVa]", cell) else parse_column(cell) for cell in cells]
    if columns and columns[0].name.lower() in ("unit", "units"):  # a line of the title
        return None, 0
    signals = [k for k, column in enumerate(columns) if _is_signal(column) or column.name.lower() in wanted]
    score = len(signals) + sum(is_time_name(name) or name == NOTE for name, _ in columns)
    numbers = sum(scan_number(cell) is not None for cell in cells)
    if not score or numbers > max(20, score) or (delimiter == " " and score < len(cells) / 2):
        return None, 0
    below = [k for k in range(at + 1, min(at + 20, len(lines))) if not _is_blank(lines[k])]
    units = split_line(lines[below[0]], delimiter) if below else []
    skipped = at + 1
    if _is_row_of_units(units) and len(units) <= len(cells):
        skipped = below.pop(0) + 1
    else:
        units = []
    time = next((k for k, column in enumerate(columns) if is_time_name(column.name)), None)
    while len(below) > 1 and _is_no_sample(lines[below[0]], lines[below[1]], delimiter, time):
        skipped = below.pop(0) + 1
    units += [""] * len(cells)
    columns = [parse_column(cell, unit) for cell, unit in zip(cells, units, strict=False)]
    if NOTE in cells and not any(units):
        columns = [
            parse_own_column(cell) if cell[:1] in "'#" else one for cell, one in zip(cells, columns, strict=True)
        ]
    if "V" in cells and len(signals) > 1:  # beside other leads it is a monitor's chest lead, and not volts
        columns[cells.index("V")] = parse_column("lead", units[cells.index("V")])._replace(name="V")
    first = next((lines[k] for k in below if not lines[k].startswith("#")), None)
    has_samples = not numbers and first is not None and _fits_below(first, delimiter, len(cells), signals)
    return Layout(delimiter, columns, skipped, has_samples=has_samples), score - 0.5 * (delimiter == " ")


def _fits_below(line: str, delimiter: str, width: int, signals: Sequence[int]) -> bool:
    """Whether `line` could be a row of samples under a header of `width` cells."""
    if width == 1:
        cell = line.strip(' ,;\t\r\n"')
        return scan_number(cell) is not None or is_missing(cell)
    row = line.split() if delimiter == " " else split_line(line, delimiter)
    if len(row) > width or line.count(delimiter) < max(signals, default=1):
        return False
    return all(_is_value(cell) for k, cell in enumerate(row) if k in signals or not signals)


def _is_signal(column: Column) -> bool:
    named = kind_of(column.name) in (Kind.LEAD, Kind.COPY) or is_signal_name(column.name)
    return named or millivolts_per(column.unit) is not None


def _is_row_of_units(cells: Sequence[str]) -> bool:
    words = [cell.strip("'\"()[] ") for cell in cells]
    return any(_is_unit(word) or word.lower() in ("counts", "adu") for word in words) and not any(
        map(scan_number, cells)
    )


def _is_no_sample(line: str, next_line: str, delimiter: str, time: int | None) -> bool:
    """Whether a row below the header is a rule, has dashes for units, or counts the samples of each column."""
    cells, next_cells = split_line(line, delimiter), split_line(next_line, delimiter)
    if all(re.fullmatch(r"[-=_]{3,}|[(\[][-–—]?[)\]]", cell) for cell in cells):
        return True
    if time is None or any(re.search(r"\d[.,]\d", cell) for cell in cells):
        return False
    here, below = (re.search(r"\d", "".join(row[time : time + 1])) for row in (cells, next_cells))
    return bool(below and not here)


def _is_only_a_title(header: Layout, lines: Sequence[str]) -> bool:
    """Whether a line such as "ECG export" stands above a table that has another number of columns."""
    table = _without_header(lines)
    if table is None or any(is_time_name(column.name) for column in header.columns):
        return False
    if sum(map(_is_signal, header.columns)) > 1:
        return table.delimiter == ONE_COLUMN and len(header.columns) == 2  # as "Lead,Lead II"
    return len(split_line(lines[table.skipped], table.delimiter)) != len(header.columns)


def _has_decimal_commas(lines: Sequence[str]) -> bool:
    """Whether each line is one number with a comma in it, and not a sample's number and its value."""
    rows = [line.strip() for line in lines if line.strip()]
    if not all(scan_number(row) or is_missing(row) for row in rows) or not any("," in row for row in rows):
        return False
    firsts = [parse_number(row.partition(",")[0]) for row in rows]
    return len(rows) < 3 or firsts[0] is None or firsts != [firsts[0] + k for k in range(len(rows))]


def _without_header(lines: Sequence[str]) -> Layout | None:
    """A table of numbers alone, perhaps under a title. A row may start with the name of its lead."""
    filled = [k for k, line in enumerate(lines) if not _is_blank(line)]
    if not filled:
        return None
    for delimiter in (*(mark for mark in ";\t|, " if mark in lines[filled[-1]].strip()), ONE_COLUMN):
        rows = {k: _leading_cells(lines[k], delimiter) for k in filled}
        samples = [k for k, cells in rows.items() if _is_row_of_samples(cells)]
        if not any(any(map(scan_number, rows[k])) for k in samples) or samples[-1] < filled[-2:][0]:
            continue
        width = len(rows[samples[-1]])
        first = next(k for k in samples if len(rows[k]) == width or k + 1 in samples or len(rows[k]) > 20)
        cells, above = rows[first], [rows[k] for k in filled if k < first][-1:]
        if len(cells) > 2 and above and len(above[0]) == len(cells):
            return None  # a header with names that mean nothing to us; the order of the leads is then no guess to make
        counted = [cell for cell in cells if cell]
        if len(counted) > 5 and counted in ([str(k + start) for k in range(len(counted))] for start in (0, 1)):
            first += 1  # the header that pandas writes for an array
        return Layout(delimiter, [], first)
    return None


def _leading_cells(line: str, delimiter: str) -> list[str]:
    return split_line(line[:2000].rpartition(delimiter)[0] if len(line) > 2000 else line, delimiter)


def _is_row_of_samples(cells: Sequence[str]) -> bool:
    named = len(cells) > 20 and kind_of(cells[0]) is Kind.LEAD
    return all(map(_is_value, cells[named:])) and (any(map(scan_number, cells)) or all(map(is_missing, cells)))


def _own_export(lines: Sequence[str]) -> Layout | None:
    """A file as ecgsynth writes it, whose leads may have any names."""
    if len(lines) < 2 or not lines[0].startswith("time,") or not lines[1][0].isdigit():
        return None
    cells = split_line(lines[0], ",")
    return Layout(",", [parse_own_column(cell) for cell in cells], 1) if NOTE in cells else None


def _biopac_export(lines: Sequence[str]) -> Layout | None:
    """BIOPAC's export: the sampling interval, the number of channels, a line each for their names and units, a header
    that only numbers them, and a row with the length of each."""
    texts = [line[:300].strip(' \t\r\n,;"') for line in lines]
    for at in range(1, len(texts)):
        count = re.fullmatch(r"(\d{1,3}) channels?", texts[at], re.I | re.ASCII)
        if not (count and "/sample" in texts[at - 1]) or (header := at + 1 + 2 * int(count[1])) + 1 >= len(lines):
            continue
        described = texts[at + 1 : header]
        columns = [Column(name, unit) for name, unit in zip(described[::2], described[1::2], strict=True)]
        delimiter = next((mark for mark in "\t;, " if mark in lines[header]), ONE_COLUMN)
        cells = [cell for cell in split_line(lines[header], delimiter) if cell]
        if cells and cells[0].lower() in SECONDS_PER:
            columns.insert(0, Column(cells[0]))
        if len(cells) != len(columns) or any(map(scan_number, cells)):
            return None
        lengths = [cell for cell in split_line(lines[header + 1], delimiter) if cell]
        has_lengths = len(lengths) == int(count[1]) and all(re.fullmatch(r"[1-9]\d+( samples)?", x) for x in lengths)
        return Layout(delimiter, columns, header + 1 + has_lengths, _title_rate(texts[at - 1 : at]))
    return None


def _watch_export(lines: Sequence[str]) -> Layout | None:
    """Apple Watch's export: lines of `key,value` that end with the rate, the lead and the unit, then one value a line.
    The keys are in the phone's language, so only the values are looked at."""
    filled = [(k, plain_text(line[:300])) for k, line in enumerate(lines) if not _is_blank(line)]
    values = [re.split(r"[,;\t]", line, maxsplit=1)[-1].strip('",;\t ') for _, line in filled]
    for at in range(1, len(filled) - 1):
        lead = re.search(r"(?<![A-Za-z])D?(I{1,3}|[ⅠⅡⅢІ]|(?<!\d)1)(?![A-Za-z\d])", values[at - 1])
        key = re.split(r"[,;\t]", filled[at][1])[0].strip('"')
        if not (lead and millivolts_per(values[at])) or is_time_name(key) or is_counter(key) or millivolts_per(key):
            continue
        samples = [line.strip('",;\t') for _, line in filled[at + 1 :]]
        if not all(scan_number(sample) or is_missing(sample) for sample in samples):
            continue
        fs = _title_rate([line for _, line in filled[:at]])
        if fs is None and at > 1 and (rate := re.match(rf"{_NUMBER} ?[^\W\d]", values[at - 2])):
            fs = parse_number(rate[1])  # "hertz" in a language that is not listed
        name = {"Ⅱ": "II", "Ⅲ": "III", "II": "II", "III": "III"}.get(lead[1], "I")
        return Layout(ONE_COLUMN, [Column(name, values[at])], filled[at][0] + 1, fs, decimal_comma=True)
    return None


def _title_rate(title: Sequence[str]) -> float | None:
    """The rate that a line such as "Sampling rate: 500 Hz", "fs=500" or "Sample interval: 2 ms" states."""
    fields = [field for line in title for field in re.split(r"[;,|\t] *(?=[^\W\d]{3})", line)]
    for field in fields:
        match = re.search(rf"(?:sampl\w*[\s_]*(?:interval|period)|^interval)\W*{_NUMBER}\W*(\w+)", field, re.I)
        if match := match or re.search(rf"{_NUMBER} ?([^\W\d]+) ?/ ?sample", field, re.I):
            seconds = (parse_number(match[1]) or 0) * SECONDS_PER.get(match[2].lower(), 0)
            if seconds:
                return round(1 / seconds, 9)
    fields = [field for field in fields if not _NOT_THE_RATE.search(field)]
    keyed = rf"(?:{_RATE_KEY})\W*(?:in )?(?P<before>k?hz)?\W*{_NUMBER} ?(?P<after>k?hz|bpm)?"
    for pattern, least in ((keyed, 1), (rf"(?P<before>)(?<![\d.-]){_NUMBER} ?(?P<after>khz|{_HERTZ})", 100)):
        for field in fields:
            if (match := re.search(pattern, field, re.I)) and (number := scan_number(match[2])):
                unit = (match["after"] or match["before"] or "").lower()
                rate = number.value * (1000 if unit == "khz" or (number.ambiguous and number.value < 50) else 1)
                if unit != "bpm" and rate >= least:
                    return rate
    return None
