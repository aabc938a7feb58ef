"""`ecgsynth reproduce`: one of the published tables, or all of them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgsynth.cli import config
from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.cli.dispatch import run_verb
from ecgsynth.core.errors import InputError, integer

if TYPE_CHECKING:
    from ecgsynth.data.datamodule import ECGDataModule


class _Verbs:
    """Lets a table run the other verbs, without knowing Hydra."""

    def settings(self, verb: str, arguments: Sequence[str]) -> Settings:
        return config.settings(verb, arguments)

    def run(self, verb: str, arguments: Sequence[str]) -> None:
        run_verb(verb, self.settings(verb, arguments))

    def data(self, arguments: Sequence[str]) -> "ECGDataModule":
        return build_data(self.settings("evaluate", arguments)["data"])


def run(settings: Settings) -> None:
    out = out_folder(settings)
    rows, seeds = _listed(settings, "rows"), _listed(settings, "seeds")

    from ecgsynth.studies.reproduce.runner import ALL, TABLES, reproduce, reproduce_all

    if settings["table"] is None:
        raise InputError(f"name a table, as `ecgsynth reproduce generation`: {', '.join(TABLES)} or {ALL}")
    make = reproduce_all if settings["table"] == ALL else partial(reproduce, settings["table"])
    make(
        _Verbs(),
        budget=settings["budget"],
        root=_path(settings["data"]["root"]),
        out=out,
        folder=_path(settings["folder"]),
        results=_path(settings["results"]),
        rows=[str(row) for row in rows] or None,
        seeds=[integer("each of seeds", seed, 0, 2**63 - 1) for seed in seeds] or None,
        overrides=[str(override) for override in _listed(settings, "overrides")],
        dry_run=flag(settings, "dry_run"),
    )


def _listed(settings: Settings, key: str) -> list[Any]:
    """A single value counts as a list of one, and null as an empty list."""
    value = settings[key]
    values = value if isinstance(value, list) else [] if value is None else [value]
    if len(set(map(str, values))) < len(values):
        raise InputError(f"{key} must list each value once; got {value!r}")
    return values


def _path(value: object) -> Path | None:
    return None if value in (None, "") else Path(str(value)).expanduser()
