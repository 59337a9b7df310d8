"""What a checkpoint says of its run, and whether another call is the same run."""

import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from . import atomic

FORMAT = 2
NAME = "run.json"
FILES = "the files"  # an entry that format 1 lacked
RELEASED_CAMERA = {"gamma": 1.0, "stretch": 0.0, "mottling": 0.0}  # which format 1 assumed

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
        return hashlib.sha256(json.dumps(self).encode()).hexdigest()[:12]


class Manifest(NamedTuple):
    """`run` is as the newest format describes it. In format 1 it has no `name`."""

    version: int
    name: str | None
    run: dict[str, Any]


def manifest_in(folder: Path) -> Manifest | None:
    if not (path := folder.expanduser() / NAME).exists():
        return None
    version, stored = _read(path, "run")
    run = stored["run"]
    if version == 1:  # which knew only the paper's grid, and took all data as made on it
        try:
            run["model"]["grid"]["spectral"] = run["observation"]["continuum"] = False
            run["model"]["grid"]["periodic"] = bool(run["model"]["grid"]["periodic"])  # a tuple too
            run["observation"] |= RELEASED_CAMERA
            if "bootstrap" in run["method"]:  # the paper's methods, which it had only as printed
                run["method"]["printed"] = True
        except (KeyError, TypeError):
            raise _damaged(path) from None
    return Manifest(version, stored.get("name"), run)


def fingerprints_in(path: Path) -> Fingerprints | None:
    return _read(path, "code")[1]["code"] if path.exists() else None


def write(path: Path, name: str | None, **content: Any) -> None:
    record = {"format_version": FORMAT, "name": name, **content}
    atomic.write(path, json.dumps(record, indent=1).encode())


def check_format(path: Path, found: int) -> None:
    if found > FORMAT:
        raise newer_format(path, found, FORMAT)


def newer_format(path: Path, found: int, newest: int) -> ValueError:
    return ValueError(
        f"{path} has format version {found}, and this jaxcil reads up to {newest}. Upgrade jaxcil."
    )


def differences(run: dict[str, Any], code: Fingerprints | None, now: Identity) -> Iterator[str]:
    """Between what a checkpoint recorded and the present call."""
    new_run, new_code = json.loads(json.dumps(now))
    if FILES not in run:
        new_run.pop(FILES, None)
    yield from _changes("", run, new_run)
    for part in () if code is None else code | new_code:
        old, new = (code or {}).get(part), new_code.get(part)
        if not (old and new and all(_same(old[k], new[k], rough=True) for k in old.keys() & new)):
            yield f"there was an edit to {part}"


def _read(path: Path, entry: str) -> tuple[int, dict[str, Any]]:
    try:
        stored = json.loads(path.read_bytes())
        version = int(stored["format_version"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    check_format(path, version)
    if not isinstance(stored.get(entry), dict):
        raise _damaged(path)
    return version, stored


def _damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is damaged, or is not jaxcil's. Use another folder for the checkpoint."
    )


def _changes(name: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(f"{name} {key}".strip(), old.get(key), new.get(key))
    elif not _same(old, new, rough="fingerprint" in name):
        yield f"{name} was {old} and is now {new}"


def _same(old: Any, new: Any, *, rough: bool) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_same(a, b, rough=rough) for a, b in zip(old, new))
    if isinstance(old, float) and isinstance(new, float):  # other machines round differently
        close = math.isclose(old, new, rel_tol=1e-4 if rough else 1e-9, abs_tol=1e-200)
        return close or (math.isnan(old) and math.isnan(new))
    return bool(old == new)
