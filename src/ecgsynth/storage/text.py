"""Text files: read as people save them, and written as strict JSON."""

import json
import math
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from ecgsynth.core.errors import InputError

MAX_TABLE_BYTES = 500_000_000  # of a table of conditions, labels or points
_HEAD_BYTES = 65_536
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]  # among more, the µ of a short file is guessed wrong


def text_encoding(path: Path) -> str:
    """The encoding with which to open a text file, as charset-normalizer judges it by the file's start."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if len(head) == _HEAD_BYTES:  # it must not end inside a character
        head = head[: next((end for end in range(len(head), 0, -4) if head[end - 1] < 0x80), 0)]
    # The library scores text as prose. By that score it would rule out tables of numbers, and take some UTF-8 with
    # symbols for a code page. So it has no threshold, and of the encodings that it finds possible the first counts.
    matches = from_bytes(head, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    match = min(matches, key=lambda one: _ENCODINGS.index(one.encoding), default=None)
    if match is None or "\0" in str(match):
        raise InputError(f"{path} is not text, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return "utf_8_sig" if match.encoding == "utf_8" else match.encoding


def read_text(path: Path) -> str:
    """The whole of a text file, in whichever encoding it was saved."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for a table is {MAX_TABLE_BYTES:,}")
    return path.read_bytes().decode(text_encoding(path), errors="replace")


def json_text(values: object) -> str:
    """NaN and the infinities, which JSON lacks, become null."""
    return json.dumps(json.loads(json.dumps(values), parse_constant=lambda _: None), indent=2) + "\n"


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """One of our JSON files, of a format version up to `newest`."""
    try:
        stored = json.loads(read_text(path))
        newer = stored["format_version"] > newest
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a file of ecgsynth's: {error!r}") from None
    if newer:
        raise InputError(f"{path} has format version {stored['format_version']}; upgrade ecgsynth to open it")
    return stored
