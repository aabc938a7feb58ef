"""`ecgsynth tables`."""

import logging
from pathlib import Path

from ecgsynth.cli.build import flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.tables.load_runs import load_runs
from ecgsynth.evaluation.tables.summary import Summary
from ecgsynth.io.tables.typeset import latex, markdown
from ecgsynth.storage.atomic import refuse_overwrite, write_text

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if not (runs := settings["runs"]):
        raise InputError("name a folder of runs or a table in results/, as `ecgsynth tables runs/`")
    if not isinstance(settings["also"], list):
        raise InputError(f"also must be a list such as [runs/a,runs/b], not {settings['also']!r}")
    paths = [Path(str(path)).expanduser() for path in (runs, *settings["also"])]
    paper = None if settings["paper"] is None else flag(settings, "paper")
    summary = Summary(load_runs(paths), settings["metrics"], settings["baseline"], paper)
    out = out_folder(settings | {"out": settings["out"] or (paths[0] / "tables" if paths[0].is_dir() else "tables")})
    texts = {"table.md": markdown(summary.tables()), "table.csv": summary.csv(), "table.tex": latex(summary.tables())}
    if not flag(settings, "overwrite"):  # the same tables again lose nothing
        existing = {out / name: text for name, text in texts.items() if (out / name).exists()}
        refuse_overwrite(path for path, text in existing.items() if path.is_dir() or path.read_bytes() != text.encode())
    for name, text in texts.items():
        write_text(out / name, text)
    print(texts["table.md"], end="")
    log.info(f"{', '.join(texts)} are in {out}")
