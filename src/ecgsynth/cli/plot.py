"""`ecgsynth plot`."""

import logging
from pathlib import Path

from ecgsynth.cli.build import flag
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError
from ecgsynth.io.files import read
from ecgsynth.io.paper import describe, plot

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if not settings["record"]:
        raise InputError("name the record to draw: ecgsynth plot out/00000.hea")
    record, name = read(settings["record"], fs=settings["fs"], units=settings["units"]), Path(settings["record"]).stem
    out = settings["out"] or f"{name}.png"
    plot(
        record,
        out,
        start=settings["start"],
        seconds=settings["seconds"],
        titles=[f"{name}  {describe(record)}"],
        overwrite=flag(settings, "overwrite"),
    )
    log.info(f"Wrote {out}")
