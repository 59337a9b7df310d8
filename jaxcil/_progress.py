"""What a running fit tells the user, on standard error."""

import sys

from tqdm import tqdm

from ._batching import is_leader


class Progress:
    def __init__(self, wanted: bool):
        self.wanted = wanted  # the same on every host, unlike what is shown
        self._shown = wanted and is_leader()

    def say(self, message: str) -> None:
        if self._shown:
            tqdm.write(message, file=sys.stderr)

    def insist(self, message: str) -> None:
        """Say what the user must know, even if progress is not wanted."""
        if is_leader():
            tqdm.write(message, file=sys.stderr)

    def bar(self, label: str, total: int, unit: str, done: int = 0) -> tqdm:
        # In a log file, a bar that redraws ten times a second is only clutter.
        interval = 0.1 if sys.stderr.isatty() else 15
        return tqdm(
            desc=label,
            total=total,
            initial=done,
            unit=unit,
            mininterval=interval,
            disable=not self._shown,
        )
