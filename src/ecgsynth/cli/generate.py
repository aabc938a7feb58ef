"""`ecgsynth generate`."""

import logging
import re
from functools import partial
from pathlib import Path

from ecgsynth.cli.build import flag, load_generator, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.cli.generate_workers import make_in_processes
from ecgsynth.core.condition import REQUEST_FIELDS, Condition
from ecgsynth.core.errors import InputError, integer
from ecgsynth.generators.job import Job, unfinished_generator
from ecgsynth.generators.registry import as_begun
from ecgsynth.generators.request import REQUEST_KEYS, list_conditions, read_request, shared_condition
from ecgsynth.io.files import read
from ecgsynth.io.formats import written_suffix
from ecgsynth.io.tables.cohort import INDEX, read_conditions
from ecgsynth.storage.atomic import refuse_overwrite
from ecgsynth.storage.progress import progress

log = logging.getLogger(__name__)

PICTURE = "records.png"
_PICTURED, _PICTURED_S = 12, 10  # records, and the seconds of each


def run(settings: Settings) -> None:
    out, overwrite, picture = out_folder(settings), flag(settings, "overwrite"), flag(settings, "picture")
    suffix = written_suffix(settings["format"])
    workers, (part, parts) = integer("workers", settings["workers"], 1, 256), _part(settings["part"])
    if overwrite and parts > 1:
        raise InputError("with part=, overwrite=true could remove another part's records; empty the folder first")
    keys = [key for key in REQUEST_KEYS if key != "seconds" or settings[key] is not None]
    request = read_request(**{key: settings[key] for key in keys})
    shared = shared_condition({field: settings[field] for field in REQUEST_FIELDS}, ())
    conditions = list_conditions(settings["n"], None, shared)
    refuse_overwrite([out / PICTURE] if picture and not overwrite else [])
    if settings["leads"] is not None and isinstance(settings["options"], dict):
        settings = settings | {"options": settings["options"] | {"leads": settings["leads"]}}
    if not overwrite:
        settings = settings | {"generator": as_begun(settings["generator"], unfinished_generator(out))}
    generator = load_generator(settings)
    if settings["conditions"]:
        check = partial(generator.check_request, request) if request.changes else generator.check
        table = read_conditions(Path(settings["conditions"]).expanduser(), shared, check)
        for condition in dict.fromkeys(table):
            generator.check_request(request, condition)
        conditions = list_conditions(settings["n"], table, Condition())
    else:
        generator.check_request(request, shared)

    job = Job(out, suffix, settings["generator"], settings["options"], request, conditions)
    job.check_room(generator)
    resumed, missing = job.begin(overwrite), job.missing(part, parts)
    if resumed:
        log.info(f"Resuming the job in {out}: {len(missing):,} records to make")
    made = job.make(generator, missing) if workers == 1 else make_in_processes(job, missing, workers)
    for _ in progress(made, len(missing), "Generating records"):
        pass
    if not job.finish():
        log.info(f"Part {part + 1} of {parts} is done; the last part to finish writes {out / INDEX}")
        return
    if picture:
        from ecgsynth.plotting.paper import plot

        plot(
            [read(job.path(i), seconds=_PICTURED_S) for i in range(min(_PICTURED, len(conditions)))],
            out / PICTURE,
            overwrite=True,
        )
    log.info(f"Wrote {len(conditions):,} record{'s' * (len(conditions) > 1)}, listed in {out / INDEX}")


def _part(text: object) -> tuple[int, int]:
    """The part's index from 0, and the number of parts: "2/8" gives (1, 8)."""
    match = re.fullmatch(r"(\d+)/(\d+)", "1/1" if text is None else str(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"part must be like 2/8, counted from 1; got {text!r}")
    return int(match[1]) - 1, int(match[2])
