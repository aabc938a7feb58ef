"""The `ecgsynth` script. A verb's module is imported only when it runs, so help is instant."""

import io
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ecgsynth.cli.help import VERBS, overview, verb_help
from ecgsynth.cli.processes import RanksFailed, speaks
from ecgsynth.core.errors import InputError, Stopped, unknown
from ecgsynth.core.version import __version__

_HELP = {"-h", "--help", "help"}
_SWEEP = {"-m", "--multirun"}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, 2 for bad input, 1 if the system refuses a file, 130 if stopped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack ± or µ
    log, handler = logging.getLogger("ecgsynth"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if speaks() else logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning(f"warning: {message}")
            _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (InputError, OSError) as error:
        print("ecgsynth:", " ".join(str(error).split()), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, Stopped) as stop:
        log.warning(f"ecgsynth: stopped {stop}".rstrip())
        return 130
    except RanksFailed as failure:
        return failure.status
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def _dispatch(argv: list[str]) -> None:
    verb, *arguments = argv or ["--help"]
    if verb in _HELP or verb == "--version":
        print(overview() if verb in _HELP else __version__)
        return
    if verb not in VERBS:
        raise unknown("verb", verb, VERBS)
    if _HELP & set(arguments):
        print(verb_help(verb))
        return

    from ecgsynth.cli import sweep
    from ecgsynth.cli.config import settings

    sweeping = _SWEEP & set(arguments)
    arguments = [argument for argument in arguments if argument not in _SWEEP]
    if VERBS[verb].positional and arguments and ("=" not in arguments[0] or Path(arguments[0]).exists()):
        arguments[0] = f"{VERBS[verb].positional}={arguments[0]}"
    if sweeping:
        sweep.run(verb, arguments, lambda job: import_module(f"ecgsynth.cli.{verb}").run(job.settings))
    else:
        job = settings(verb, arguments)
        import_module(f"ecgsynth.cli.{verb}").run(job)
