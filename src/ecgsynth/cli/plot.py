"""`ecgsynth plot`."""

import logging
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgsynth.cli.build import flag
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.leads import rhythm_lead
from ecgsynth.core.record import Record
from ecgsynth.io.common.reading import Reading
from ecgsynth.io.files import READ_OPTIONS, read_with_notes
from ecgsynth.plotting.overview import draw_overview
from ecgsynth.plotting.paper import MAX_SECONDS, MIN_SECONDS, Panel, describe, draw, picture_path, wants_overview

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    """Draw a record. Only the seconds that are drawn are read; for an overview, all of one lead."""
    if not settings["record"]:
        raise InputError("name the record to draw: ecgsynth plot out/00000.hea")
    name, labels = Path(settings["record"]).stem, flag(settings, "labels")
    seconds = None if settings["seconds"] is None else number("seconds", settings["seconds"], MIN_SECONDS, MAX_SECONDS)
    options = {key: settings[key] for key in READ_OPTIONS} | {"seconds": seconds or MAX_SECONDS}
    record, reading = read_with_notes(settings["record"], **options)
    for _, message in reading.warnings:
        log.warning(f"warning: {message}")
    out = picture_path(settings["out"] or f"{name}.png", flag(settings, "overwrite"))
    if (whole := _for_overview(settings, record, reading, options)) is not None:
        draw_overview(whole, f"{name}  {describe(record)}", out)
        log.info(f"Wrote {out}, an overview; for a part of the record give start= and seconds=")
        return
    start = round(reading.start * record.fs) / record.fs
    panel = Panel(record, f"{name}  {describe(record)}", start, reading.total_seconds)
    draw([panel], start, seconds or record.seconds, out, labels)
    log.info(f"Wrote {out}")


def _for_overview(settings: Settings, part: Record, reading: Reading, options: dict[str, Any]) -> Record | None:
    """The whole record, if it is to be shown so. The length of a text file is known only once all of it is read."""
    start, seconds = reading.start, settings["seconds"]
    if settings["overview"] is None:
        if not wants_overview(part, reading.total_seconds or math.inf, start, seconds):
            return None
        whole = _whole(settings["record"], part, options)
        return whole if wants_overview(whole, whole.seconds, start, seconds) else None
    if flag(settings, "overview") and (start or seconds is not None):
        raise InputError("an overview shows the whole record, so it takes no start or seconds")
    return _whole(settings["record"], part, options) if settings["overview"] else None


def _whole(path: str, first_part: Record, options: dict[str, Any]) -> Record:
    if options["leads"] is None and len(first_part.leads) > 1:
        lead = rhythm_lead(first_part.leads)
        with suppress(InputError):  # the file has no names to choose by
            return read_with_notes(path, **options | {"seconds": None, "leads": [lead]})[0]
    return read_with_notes(path, **options | {"seconds": None})[0]
