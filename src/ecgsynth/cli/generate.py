"""`ecgsynth generate`."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ecgsynth.cli.build import flag, load_generator, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, one_of
from ecgsynth.generators.order import Order, list_conditions, shared_condition
from ecgsynth.io.atomic import refuse_overwrite, write_text
from ecgsynth.io.cohort import CLEAN, FIELDS, INDEX, INDEX_COLUMNS, index_row, read_conditions
from ecgsynth.io.files import SUFFIXES, read, record_paths, write
from ecgsynth.io.progress import progress
from ecgsynth.io.tables import csv_text

log = logging.getLogger(__name__)

FORMATS = {"wfdb": ".hea", "csv": ".csv"}
PICTURE = "records.png"
_PICTURED = 12


def run(settings: Settings) -> None:
    out, overwrite, picture = out_folder(settings), flag(settings, "overwrite"), flag(settings, "picture")
    suffix = FORMATS[one_of("format", settings["format"], FORMATS)]
    order = Order(*(settings[key] for key in ("seed", "seconds", "fs", "artifacts", "snr_db")))
    shared = shared_condition({field: settings[field] for field in FIELDS}, ())
    conditions = list_conditions(settings["n"], None, shared)
    earlier = sorted(
        path
        for path in (*out.glob("*"), *out.glob(f"{CLEAN}/*"))
        if re.fullmatch(r"\d{5,}\.\w+", path.name) and path.suffix in (*SUFFIXES, ".dat", ".atr")
    )
    if not overwrite:
        refuse_overwrite([out / INDEX, *[out / PICTURE] * picture, *earlier])
    generator = load_generator(settings)
    if settings["conditions"]:
        table = read_conditions(Path(settings["conditions"]).expanduser(), shared, generator.check)
        conditions = list_conditions(settings["n"], table, Condition())
    records = generator.records(order, conditions)

    rows, pictured = [], []
    try:
        for i, record in enumerate(progress(records, len(conditions), "Generating records")):
            write(record, out / f"{i:05d}{suffix}", overwrite=True)
            if record.clean is not None:
                write(replace(record, signal=record.clean), out / CLEAN / f"{i:05d}{suffix}", overwrite=True)
            rows.append(index_row(f"{i:05d}", record))
            if picture and i < _PICTURED:
                pictured.append(record)
    finally:
        if rows:  # after Ctrl-C too, the index lists what was written
            write_text(out / INDEX, csv_text([INDEX_COLUMNS, *rows]))
    folders = (out, out / CLEAN) if order.noises else (out,)
    _remove_surplus(
        [path for path in earlier if path.suffix != suffix or path.parent not in folders or int(path.stem) >= len(rows)]
    )
    if picture:
        from ecgsynth.io.paper import plot

        plot(pictured, out / PICTURE, overwrite=True)
    log.info(f"Wrote {len(rows):,} record{'s' * (len(rows) > 1)}, listed in {out / INDEX}")


def _remove_surplus(headers: list[Path]) -> None:
    """Records of an earlier, larger run would pass for this one's. Only generated ones are removed."""
    for header in headers:
        with suppress(InputError):
            if header.suffix in SUFFIXES and read(header).origin:
                for path in record_paths(header):
                    path.unlink(missing_ok=True)
