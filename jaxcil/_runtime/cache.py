"""Where the user's cache is, how large it may grow, and how its entries are named."""

import contextlib
import functools
import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import platformdirs

FORMAT = 1
_DEFAULT_GB = 2.0
_PACKAGE = Path(__file__).parent.parent


def home() -> Path:
    given = os.environ.get("JAXCIL_CACHE_DIR")
    usual = platformdirs.user_cache_path("jaxcil", appauthor=False)
    return Path(given).expanduser() if given else usual


def limit() -> float:
    """In bytes. Zero turns the cache off."""
    given = os.environ.get("JAXCIL_CACHE_GB") or _DEFAULT_GB
    with contextlib.suppress(ValueError):
        if float(given) >= 0:
            return 1e9 * float(given)
    raise ValueError(f"JAXCIL_CACHE_GB must be a number, or 0 for no cache; got {given!r}.")


def digest(*parts: Any) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps([FORMAT, *parts]).encode()).hexdigest()[:24]


@functools.cache
def source_digest(*patterns: str) -> str:
    """Of these files of the package, so that no result outlasts the code that made it."""
    paths = sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def trim(files: Iterable[Path], most: float) -> None:
    """Delete those that were used longest ago, until the rest fit in `most` bytes."""
    with contextlib.suppress(OSError):  # another run is trimming them too
        entries, total = {path: path.stat() for path in files}, 0
        for path in sorted(entries, key=lambda e: -max(entries[e].st_atime, entries[e].st_mtime)):
            if (total := total + entries[path].st_size) > most:
                path.unlink()
