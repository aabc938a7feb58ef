"""Text files: read as people save them, and written as strict JSON."""

import codecs
import json
from pathlib import Path

from ecgsynth.core.errors import InputError


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with its byte-order mark. A byte from another code page becomes U+FFFD: the cells that
    we read are ASCII, and their own checks name one that is not."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not text, or is UTF-16 without a byte-order mark; save it as UTF-8")
    return text


def json_text(values: object) -> str:
    """NaN and the infinities, which JSON lacks, become null."""
    return json.dumps(json.loads(json.dumps(values), parse_constant=lambda _: None), indent=2) + "\n"
