"""How many cores this process may keep busy. The command line asks before it loads JAX."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    return min([visible_cores(), *map(math.ceil, _quotas())])


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quotas() -> Iterator[float]:
    """A container sees all of its host's cores, and is paused once it has used its share."""
    for folder in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with contextlib.suppress(OSError, ValueError):  # absent, or "max" for no limit
                quota, period = (int(w) for n in names for w in (folder / n).read_text().split())
                if quota > 0:
                    yield quota / period


def _control_groups() -> Iterator[Path]:
    """Those of this process, and all above them, since each may set a limit."""
    yield from (_GROUPS, _GROUPS / "cpu")
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / group for group in (own, *own.parents))
