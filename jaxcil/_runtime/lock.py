"""One run to a folder. The system lifts the lock when a process ends, however it ends."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from . import atomic
from .hosts import from_each_host, is_leader
from .progress import insist


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The leader holds it for all the hosts."""
    with contextlib.ExitStack() as held:
        busy = False
        if is_leader():
            atomic.prepare_folder(folder)
            try:
                # A marker file, in place of a lock, would outlast a job that is killed.
                lock = filelock.FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
                held.enter_context(lock)
            except filelock.Timeout:
                busy = True
            except (OSError, NotImplementedError):  # as on some clusters' disks
                insist(f"{folder} cannot be locked. Make sure that no other run uses it.")
        if any(from_each_host(busy)):
            raise BlockingIOError(
                f"{folder} is in use by another run. Wait for that to end, or use another folder."
            )
        yield
