"""What a file says of its record beyond the signal, as one line of JSON: the same in every format."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.record import Origin, Record

FORMAT_VERSION = 1
NOTICE = "Synthetic ECG made by ecgsynth. Not for diagnosis."


class Provenance(NamedTuple):
    condition: Condition | None = None
    origin: Origin | None = None
    fs: float | None = None


def provenance_line(record: Record, **extras: object) -> str:
    """`extras` are what one format needs to give the record back."""
    stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "fs": record.fs, **extras}
    if record.condition is not None:
        stored["condition"] = record.condition.to_dict()
    if record.origin is not None:
        stored |= {"synthetic": True, "origin": asdict(record.origin)}
    return json.dumps(stored)


def parse_provenance(path: Path, line: str | None) -> Provenance:
    if line is None:
        return Provenance()
    try:
        stored = json.loads(line)
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"format version {stored['format_version']} needs a newer ecgsynth")
        return Provenance(
            Condition.from_dict(stored["condition"]) if "condition" in stored else None,
            Origin(**stored["origin"]) if "origin" in stored else None,
            number("fs", stored["fs"], 1),
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: its ecgsynth note cannot be read: {error}") from None
