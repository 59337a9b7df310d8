"""The command's cache of compiled code, which JAX fills but neither limits nor repairs."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._runtime import cache

LIMIT = 500_000_000  # bytes
_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


@contextlib.contextmanager
def cached() -> Iterator[None]:
    """A folder that the user has given to JAX is used instead, and is theirs to look after."""
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")
    folder = cache.home()
    with contextlib.suppress(OSError):  # a read-only home only costs time
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            folder.mkdir(parents=True, exist_ok=True)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") != str(folder):
        yield
        return
    try:
        with _repairing(folder):
            yield
    finally:
        # JAX's own limit stops all writing for good once a run is killed between two of its files.
        cache.trim(folder.glob("*-cache"), LIMIT)


@contextlib.contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """JAX names the program whose entry is cut short, and writes it anew only if it is gone."""
    show = warnings.showwarning

    def repair(message: Any, *details: Any) -> None:
        if not (found := re.match(_UNREADABLE, str(message))):
            return show(message, *details)
        for entry in folder.glob(f"{found[1]}-*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = repair  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
