"""What a checkpoint says of its run, and whether another call is the same run."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from . import atomic

FORMAT = 3
NAME = "run.json"

Fingerprints = dict[str, dict[str, Any]]


class Identity(NamedTuple):
    """Everything that a run's results depend on, as JSON can hold it.

    Attributes:
        code: for each function of the user's, its fingerprints by how they were taken. Only those
            that were taken alike can be compared.
    """

    run: dict[str, Any]
    code: Fingerprints

    @property
    def name(self) -> str:
        return hashlib.sha256(json.dumps([FORMAT, __version__, *self]).encode()).hexdigest()[:12]


class Manifest(NamedTuple):
    name: str
    run: dict[str, Any]


def is_of_another_release(folder: Path) -> bool:
    if not (path := folder / NAME).exists():
        return False
    stored = _read(path, "format_version", int)
    return (stored["format_version"], stored.get("jaxcil")) != (FORMAT, __version__)


def manifest_in(folder: Path) -> Manifest | None:
    if not (path := folder / NAME).exists():
        return None
    stored = _read(path, "run", dict)
    return Manifest(stored["name"], stored["run"])


def fingerprints_in(path: Path) -> Fingerprints | None:
    return _read(path, "code", dict)["code"] if path.exists() else None


def write(path: Path, name: str, **content: Any) -> None:
    record = {"format_version": FORMAT, "jaxcil": __version__, "name": name, **content}
    atomic.write(path, json.dumps(record, indent=1).encode())


def differences(run: dict[str, Any], code: Fingerprints | None, now: Identity) -> Iterator[str]:
    """Between what a checkpoint recorded and the present call."""
    new_run, new_code = json.loads(json.dumps(now))
    yield from _changes("", run, new_run)
    for part in () if code is None else code | new_code:
        old, new = (code or {}).get(part), new_code.get(part)
        if not (old and new and all(_same(old[k], new[k], rough=True) for k in old.keys() & new)):
            yield f"there was an edit to {part}"


def _read(path: Path, entry: str, kind: type) -> dict[str, Any]:
    with contextlib.suppress(ValueError, KeyError, TypeError):
        if isinstance((stored := json.loads(path.read_bytes()))[entry], kind):
            return stored
    raise ValueError(
        f"{path} is damaged, or is not jaxcil's. Use another folder for the checkpoint."
    )


def _changes(name: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(f"{name} {key}".strip(), old.get(key), new.get(key))
    elif not _same(old, new, rough=False):
        yield f"{name} was {old} and is now {new}"


def _same(old: Any, new: Any, *, rough: bool) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_same(a, b, rough=rough) for a, b in zip(old, new))
    if isinstance(old, float) and isinstance(new, float):  # other machines round differently
        close = math.isclose(old, new, rel_tol=1e-4 if rough else 1e-9, abs_tol=1e-200)
        return close or (math.isnan(old) and math.isnan(new))
    return bool(old == new)
