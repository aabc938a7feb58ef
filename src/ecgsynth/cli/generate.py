"""`ecgsynth generate`."""

import logging
import re
from contextlib import suppress
from pathlib import Path

from ecgsynth.cli.build import flag, load_generator, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.generators.base import Order, list_conditions
from ecgsynth.io.atomic import refuse_overwrite, write_text
from ecgsynth.io.cohort import FIELDS, INDEX, INDEX_COLUMNS, index_row, read_conditions
from ecgsynth.io.files import read, write
from ecgsynth.io.progress import progress
from ecgsynth.io.tables import csv_text
from ecgsynth.io.wfdb_files import wfdb_paths

log = logging.getLogger(__name__)

PICTURE = "records.png"
_PICTURED = 12


def run(settings: Settings) -> None:
    out, overwrite, picture = out_folder(settings), flag(settings, "overwrite"), flag(settings, "picture")
    order = Order(settings["seed"], settings["seconds"], settings["fs"])
    shared = {field: settings[field] for field in FIELDS}
    conditions = list_conditions(settings["n"], None, shared)
    earlier = sorted(path for path in out.glob("*") if re.fullmatch(r"\d{5,}\.(hea|dat|atr)", path.name))
    if not overwrite:
        refuse_overwrite([out / INDEX, *[out / PICTURE] * picture, *earlier])
    generator = load_generator(settings)
    if settings["conditions"]:
        table = read_conditions(Path(settings["conditions"]).expanduser(), Condition(**shared), generator.check)
        conditions = list_conditions(settings["n"], table, {})
    records = generator.records(order, conditions)

    rows, pictured = [], []
    try:
        for i, record in enumerate(progress(records, len(conditions), "Generating records")):
            write(record, out / f"{i:05d}.hea", overwrite=True)
            rows.append(index_row(f"{i:05d}", record))
            if picture and i < _PICTURED:
                pictured.append(record)
    finally:
        if rows:  # after Ctrl-C too, the index lists what was written
            write_text(out / INDEX, csv_text([INDEX_COLUMNS, *rows]))
    _remove_surplus([path for path in earlier if path.suffix == ".hea" and int(path.stem) >= len(rows)])
    if picture:
        from ecgsynth.io.paper import plot

        plot(pictured, out / PICTURE, overwrite=True)
    log.info(f"Wrote {len(rows):,} record{'s' * (len(rows) > 1)}, listed in {out / INDEX}")


def _remove_surplus(headers: list[Path]) -> None:
    """Records of an earlier, larger run would pass for this one's. Only generated ones are removed."""
    for header in headers:
        with suppress(InputError):
            if read(header).origin:
                for path in wfdb_paths(header):
                    path.unlink(missing_ok=True)
