"""How many cores this process may keep busy. The command line asks before it loads JAX."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    return min([visible_cores(), *_quotas(_GROUPS, _MEMBERSHIP)])


def visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache  # every batch asks
def _quotas(root: Path, membership: Path) -> tuple[int, ...]:
    """A container sees all of its host's cores, and is paused once it has used its share."""
    found = []
    for folder in _control_groups(root, membership):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with contextlib.suppress(OSError, ValueError):  # absent, or "max" for no limit
                quota, period = (int(w) for n in names for w in (folder / n).read_text().split())
                if quota > 0:
                    found.append(math.ceil(quota / period))
    return tuple(found)


def _control_groups(root: Path, membership: Path) -> Iterator[Path]:
    """Those of this process, and all above them, since each may set a limit."""
    yield from (root, root / "cpu")
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (root / controllers / group for group in (own, *own.parents))
