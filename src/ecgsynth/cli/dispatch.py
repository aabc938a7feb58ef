"""Running a verb, and turning what goes wrong into one line and an exit status."""

import logging
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ecgsynth.cli.processes import RanksFailed, is_first_process
from ecgsynth.core.errors import InputError, Stopped
from ecgsynth.storage.progress import StderrHandler


def run_verb(verb: str, settings: dict[str, Any]) -> None:
    """A verb's module is imported only when it runs, so help is instant."""
    import_module(f"ecgsynth.cli.{verb}").run(settings)


def exit_status(work: Callable[[], object]) -> int:
    """Do `work` with the log on standard error. Returns 0; 2 for bad input; 1 if the system refuses a file or
    memory; or 130 if it was stopped."""
    log, handler = logging.getLogger("ecgsynth"), StderrHandler()
    level, outer_handlers = log.level, log.handlers
    log.handlers = [handler]
    log.setLevel(logging.INFO if is_first_process() else logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning(f"warning: {message}")
            work()
    except (InputError, OSError) as error:
        print("ecgsynth:", " ".join(str(error).split()), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError as error:
        print("ecgsynth: there is not enough memory.", error, file=sys.stderr)
        return 1
    except (KeyboardInterrupt, Stopped) as stop:
        log.warning(f"ecgsynth: stopped {stop}".rstrip())
        return 130
    except RanksFailed as failure:
        return failure.status
    finally:
        log.handlers = outer_handlers
        log.setLevel(level)
    return 0
