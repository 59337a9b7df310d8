"""What a running fit tells the user, on standard error: one bar, or in a log a few lines."""

import collections
import contextlib
import math
import sys
import time
from typing import Self

from tqdm import tqdm

from .hosts import is_leader

_REDRAW = 0.1  # seconds
_FIRST_REMINDER = 30.0  # seconds. In a log, each later one waits twice as long, up to the next.
_LAST_REMINDER = 900.0
_MEMORY = 300  # pieces of work, over which the pace is measured


def insist(message: str) -> None:
    """Say what the user must know, even if progress is not wanted."""
    if is_leader():
        with contextlib.suppress(OSError, UnicodeError):  # a closed pipe must not end a run
            tqdm.write(message, file=sys.stderr)


class Progress:
    """Of a whole run, in any one unit of work. Leaving its context ends the bar."""

    def __init__(self, wanted: bool):
        self.wanted = wanted  # the same on every host, unlike what is shown
        self._shown = wanted and is_leader()
        self._bar: tqdm | None = None
        self._doing, self.left, self._told = "", 0.0, set[str]()
        self._start = self._last = self._last_told = time.monotonic()
        self._reminder = _FIRST_REMINDER
        self._pieces = collections.deque[tuple[float, float]](maxlen=_MEMORY)  # seconds, work
        self._compiling, self._compilations, self._pause = True, 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if error is None and self._doing:
            self.say(f"Finished in {_in_words(time.monotonic() - self._start)}.")

    def say(self, *messages: str) -> None:
        for message in messages if self._shown else ():
            insist(message)

    def begin(self, doing: str, left: float, *, compilations: int = 0) -> None:
        """Say what is being done, and what is expected from here to the run's end."""
        self._compilations = compilations
        self._doing, self.left, self._compiling = doing, left, True
        self._show(time.monotonic(), at_once=True)

    def advance(self, work: float = 1) -> None:
        now = time.monotonic()
        # A stage's first piece may have been compiled, which says nothing of the pace.
        if self._compiling:
            self._pause = max(self._pause, now - self._last)
        else:
            self._pieces.append((now - self._last, work))
        self._last, self._compiling = now, False
        self.skip(work)
        self._show(now)

    def skip(self, work: float) -> None:
        """For work that a checkpoint held."""
        self.left = max(0, self.left - work)

    def _seconds_left(self) -> float | None:
        if not self._pieces:
            return None
        seconds, work = map(sum, zip(*self._pieces))
        return self.left * seconds / work + self._compilations * self._pause

    def _show(self, now: float, *, at_once: bool = False) -> None:
        if not self._shown or not (at_once or now - self._last_told > _REDRAW):
            return
        if sys.stderr.isatty():
            self._draw(now)
        elif self._doing not in self._told or now - self._last_told > self._reminder:
            if self._doing in self._told:
                self._reminder = min(2 * self._reminder, _LAST_REMINDER)
            self._told.add(self._doing)
            self._last_told = now
            self.say(f"{self._doing} ({self._times(now)}).")

    def _draw(self, now: float) -> None:
        if self._bar is None:
            form = "{percentage:3.0f}% |{bar:10}| {desc}"
            self._bar = tqdm(total=1.0, bar_format=form, leave=False, file=sys.stderr)
        if (left := self._seconds_left()) is not None:
            spent = now - self._start
            self._bar.n = max(self._bar.n, min(spent / (spent + left), 0.99))  # never backwards
        self._bar.set_description_str(f"{self._times(now)}: {self._doing.lower()}")
        self._last_told = now

    def _times(self, now: float) -> str:
        if (left := self._seconds_left()) is None:
            return f"{_in_words(now - self._start)} so far"
        return f"about {_in_words(left)} left"


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(1, math.ceil(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
