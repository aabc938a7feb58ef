"""Work that processes share through a folder: ranks of one run, or jobs of a sweep. A lock dies with its process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ecgsynth.core.errors import InputError
from ecgsynth.storage.progress import progress


def lock(path: Path, wait: bool = True) -> FileLock:
    """The one that guards `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(f".{path.name}.lock"), -1 if wait else 0)


def make_once(paths: Sequence[Path], make: Callable[[int], object], what: str) -> None:
    """`make(i)` writes `paths[i]` whole. Each process takes what no other has in hand, then waits for the rest."""
    for wait in (False, True):
        missing = [i for i, path in enumerate(paths) if not path.exists()]
        for i in progress(missing, len(missing), what):
            with suppress(Timeout), lock(paths[i], wait):
                if not paths[i].exists():
                    make(i)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    try:
        held = lock(folder / "run", wait=False).acquire()
    except Timeout:
        raise InputError(f"another process is at work in {folder}") from None
    with held:
        yield
