"""Files that appear whole or not at all."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ecgsynth.core.errors import InputError


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a temporary path for `path`. On success it, and all files written beside it, move into place;
    `path` itself moves last, so that the others are there whenever it is."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with naming(path), tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        yield Path(folder, path.name)
        files = sorted(Path(folder).iterdir(), key=lambda file: file.name == path.name)
        for file in files:  # a full disk may show only now, and must do so before any old file is replaced
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())
        for file in files:
            file.replace(path.parent / file.name)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name `path` in an OSError that names no file, such as that of a full disk."""
    try:
        yield
    except OSError as error:
        if error.filename is not None or isinstance(error, BrokenPipeError):
            raise
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(path)) from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with staged(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def refuse_overwrite(paths: Iterable[Path]) -> None:
    """Raise an InputError if any of the paths exists."""
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists; choose another place or pass overwrite=true")
