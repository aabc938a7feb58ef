"""Text files: read as people save them, and written as strict JSON."""

import codecs
import json
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError

MAX_TABLE_BYTES = 500_000_000  # of a table of conditions, labels or points


def text_encoding(path: Path) -> str:
    """UTF-8, or UTF-16 or -32 by its byte-order mark, or else Windows' Western code page. The cells that we read are
    ASCII but for µ, and their own checks name one that is not."""
    with path.open("rb") as file:
        head = file.read(65_536)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head:
        raise InputError(f"{path} is not text, or is UTF-16 without a byte-order mark; save it as UTF-8")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_text(path: Path) -> str:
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
