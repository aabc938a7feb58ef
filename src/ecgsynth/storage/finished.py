"""The one way to know that work is finished: a training run, a job of `generate` or of a sweep, an arm of a benchmark,
or a step of `reproduce`.

Each keeps a JSON record of its settings. It is finished when that record says so, its settings are those now asked
for, and the files that it made are still there.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import has_target
from ecgsynth.storage import migrate
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.text import json_text, read_versioned


class Work:
    """A piece of work, and its record.

    Args:
        record: the JSON file, which need not exist yet.
        settings: all that the result depends on, as plain data. None takes any that are on record.
        version: the newest format version of the record.
    """

    def __init__(self, record: Path, settings: object = None, version: int = 2) -> None:
        self.record, self.settings, self.version = record, json.loads(json_text(settings)), version

    def stored(self) -> dict[str, Any]:
        """The content of the record; empty if the work has not begun."""
        if not self.record.exists():
            return {}
        return migrate.work_record(self.record.name, read_versioned(self.record, self.version))

    def difference(self) -> str | None:
        """How the settings on record differ from these, in words; None if they do not, or if there is no record."""
        stored = self.stored()
        return first_difference(stored.get("settings"), self.settings) if stored and self.settings is not None else None

    def is_finished(self) -> bool:
        stored = self.stored()
        has_files = all(self.record.with_name(name).exists() for name in stored.get("files", ()))
        return bool(stored.get("finished")) and has_files and not self.difference()

    def begin(self) -> None:
        self._write({"finished": False})

    def finish(self, files: Iterable[str] = (), **content: Any) -> None:
        """Call this last. `files` are what the work made, beside the record. `content` goes into the record."""
        self._write(content | {"finished": True, "files": list(files)})

    def result(self, compute: Callable[[], object]) -> Any:
        """What `compute` gives, as plain data. It is called only if the work is not finished."""
        if not self.is_finished():
            self.finish(result=compute())
        return self.stored()["result"]

    def _write(self, content: dict[str, Any]) -> None:
        write_text(self.record, json_text({"format_version": self.version} | content | {"settings": self.settings}))


def refuse_other_run(out: Path, stored: object, wanted: object, advice: str = "") -> None:
    """Raise an InputError if the work in `out` has other settings. `advice` says how to go on with it."""
    if difference := first_difference(stored, wanted):
        raise InputError(
            f"{out} holds another run: {difference}. {advice}Choose another out, or start again with overwrite=true"
        )


def first_difference(stored: Any, wanted: Any, key: str = "") -> str | None:
    """Where two nested settings first differ, in words; None if they do not.

    A key that only `wanted` has is a new option, whose default changes nothing; so it is no difference. That does not
    hold for the arguments of a `_target_`, which are the user's.
    """
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        return None if stored == wanted else f"{key or 'it'} was {stored!r} and is now {wanted!r}"
    for name in stored | wanted if has_target(stored) or has_target(wanted) else stored:
        if found := first_difference(stored.get(name), wanted.get(name), f"{key}.{name}".lstrip(".")):
            return found
    return None
