"""Progress and time left of long work, on standard error: a bar on a terminal, and a line now and then in a log file.

It is silent unless the `ecgsynth` logger shows INFO, as it does on the command line. rich draws the bars. Where there
is no terminal it shows nothing until the work ends, so the log lines and their time left are made here.
"""

import logging
import multiprocessing
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from functools import cache
from typing import TYPE_CHECKING, Self, TypeVar

if TYPE_CHECKING:
    import rich.progress

log = logging.getLogger(__name__)
Item = TypeVar("Item")

_LINE_EVERY_S = (10, 300)  # the least and the most; between them, a tenth of the time so far
_DRAW_EVERY_S = 0.2
_RATE_SAMPLES = 120  # at least a second apart. The rate is a recent one, as resumed work starts fast.


def progress(items: Iterable[Item], total: int, what: str) -> Generator[Item, None, None]:
    """Yield the `total` items, and show how far the loop over them has come. Loops may be nested."""
    with ProgressMeter(total, what) as meter:
        for item in items:
            yield item
            meter.advance()


class ProgressMeter:
    """The progress of work that is not one loop over equal items. Use it in a `with` block, and call `advance`.

    Args:
        total: the amount of work, in any unit.
        what: the name of the work.
        done: the amount that was done before, if it is resumed.
        percent: show the share that is done, for a unit that would mean nothing to the reader.
    """

    def __init__(self, total: float, what: str, *, done: float = 0, percent: bool = False) -> None:
        self.total, self.what, self.done, self.percent = total, what, done, percent
        self._is_shown = total > done and log.isEnabledFor(logging.INFO)
        self._is_shown &= threading.current_thread() is threading.main_thread()
        self._started = self._last_shown = time.monotonic()
        self._samples = deque([(self._started, done)], _RATE_SAMPLES)
        self._bar: rich.progress.TaskID | None = None

    def __enter__(self) -> Self:
        return self.open()

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> Self:
        """Show a bar, if standard error is a terminal."""
        if self._is_shown and multiprocessing.parent_process() is None and sys.stderr.isatty():
            bars = _bars()
            if bars.console.is_interactive:
                bars.start()
                self._bar = bars.add_task(self.what, total=self.total, completed=int(self.done), status=self._status())
        return self

    def close(self) -> None:
        """Remove the bar, if there is one."""
        if self._bar is not None:
            bars = _bars()
            bars.remove_task(self._bar)
            self._bar = None
            if not bars.tasks:
                bars.stop()
                _bars.cache_clear()

    def advance(self, amount: float = 1) -> None:
        """Count `amount` more as done."""
        self.done, now = min(self.total, self.done + amount), time.monotonic()
        if now - self._samples[-1][0] >= 1:
            self._samples.append((now, self.done))
        if self._bar is not None:
            if now - self._last_shown >= _DRAW_EVERY_S:
                self._last_shown = now
                _bars().update(self._bar, completed=self.done, status=self._status(), refresh=True)
        elif self._is_shown and self.done < self.total:
            least, most = _LINE_EVERY_S
            if now - self._last_shown >= min(most, max(least, (now - self._started) / 10)):
                self.log(f"{self.what}: {self._amount()}")

    def log(self, text: str) -> None:
        """Write a line now, with the time left at its end. It stands in for the next regular line."""
        log.info(text + self._time_left())
        if self._bar is None:
            self._last_shown = time.monotonic()

    def _amount(self) -> str:
        return f"{self.done / self.total:.0%}" if self.percent else f"{self.done:,.0f} of {self.total:,.0f}"

    def _status(self) -> str:
        return self._amount() + self._time_left()

    def _time_left(self) -> str:
        """Such as ", 3 min 20 s left"; nothing before the first advance and after the last."""
        then, done_then = self._samples[0]
        if not done_then < self.done < self.total:
            return ""
        return f", {_duration((time.monotonic() - then) * (self.total - self.done) / (self.done - done_then))} left"


def _duration(seconds: float) -> str:
    minutes, seconds = divmod(max(1, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


@cache
def _bars() -> "rich.progress.Progress":
    """The one display that holds every open bar. It has no thread of its own, so a process may fork while it shows."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        TextColumn("{task.fields[status]}"),
        console=Console(stderr=True, soft_wrap=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )


class StderrHandler(logging.Handler):
    """Logs to whatever `sys.stderr` is at the time. While bars show, that puts the line above them."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)
