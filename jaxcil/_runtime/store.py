"""Keeping named arrays in the user's cache.

An entry is written whole or not at all, and any two runs write the same thing under one name. So
neither a kill nor a second writer needs a lock.
"""

import contextlib
import io
import os
import zipfile
from collections.abc import Callable, Mapping

import numpy as np

from . import atomic, cache
from .checkpoint import Arrays, Checkpoint
from .hosts import from_each_host
from .progress import insist


class Store:
    """It looks among what is `at_hand` first.

    The `checkpoint` gets the work too, since the host that resumes may have another cache.
    """

    def __init__(self, checkpoint: Checkpoint | None = None, at_hand: Mapping[str, Arrays] = {}):
        self._limit, self._checkpoint, self._at_hand = cache.limit(), checkpoint, at_hand
        self._folder = cache.home() / "atlases"
        self.used: dict[str, Arrays] = {}

    def remember(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        found = self._at_hand.get(name) or self._load(name)
        # Hosts compute together, so one that has a result must help another that lacks it.
        if not all(from_each_host(found is not None)) or found is None:
            self._save(name, found := compute())
        self.used[name] = found
        return found

    def keep_only(self, result: str) -> None:
        """In the checkpoint, now that the rest has served its purpose."""
        if self._checkpoint is not None:
            self._checkpoint.discard(self.used.keys() - {result})

    def _load(self, name: str) -> Arrays | None:
        path, damage = self._folder / f"{name}.npz", (zipfile.BadZipFile, EOFError, ValueError)
        with contextlib.suppress(OSError, KeyError, *damage):
            if self._limit:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                    arrays = dict(archive)
                del arrays["format_version"]  # which is part of the name
                with contextlib.suppress(OSError):  # a cache may be shared and read-only
                    os.utime(path)
                return arrays
        return None if self._checkpoint is None else self._checkpoint.load(name)

    def _save(self, name: str, arrays: Arrays) -> None:
        if self._limit:
            np.savez(
                buffer := io.BytesIO(), allow_pickle=False, format_version=cache.FORMAT, **arrays
            )
            try:
                atomic.prepare_folder(self._folder)
                atomic.write(self._folder / f"{name}.npz", buffer.getbuffer())
            except OSError as error:
                insist(f"{error} This run goes on without the cache; JAXCIL_CACHE_DIR moves it.")
                self._limit = 0
            else:
                ours = (self._folder.glob(p) for p in ("*-*.npz", f".*{atomic.PARTIAL}"))
                cache.trim((path for paths in ours for path in paths), self._limit)
        if self._checkpoint is not None:
            self._checkpoint.save(name, arrays)
