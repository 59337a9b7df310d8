"""A folder that a run saves its expensive results in, and resumes from.

It holds `run.json`, which says what is being run, and one .npz file per named result. A method
that asks for the same names again gets the stored results, so it repeats only its cheap steps.
"""

import copy
import io
import json
import math
import os
import urllib.parse
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from . import atomic
from .batching import is_leader

FORMAT = 2
RELEASED_CAMERA = {"gamma": 1.0, "stretch": 0.0, "mottling": 0.0}  # which format 1 assumed
RELEASED_STEPS = 3000  # of the paper's chains, by default
Arrays = dict[str, np.ndarray]


class Checkpoint:
    def __init__(self, folder: str | os.PathLike | None = None, run: Mapping[str, Any] = {}):
        """Open or start the checkpoint of `run`. With no folder, nothing is kept."""
        self._folder = None if folder is None else Path(folder).expanduser()
        self._stored: dict[str, Arrays] = {}
        self._prefix, self.version = "saved-", FORMAT
        if self._folder is None:
            return
        manifest = self._folder / "run.json"
        resuming = manifest.exists()
        if resuming:
            self.version, earlier = _read_manifest(manifest)
            _check_same_run(manifest, earlier, json.loads(json.dumps(run)))
            self._stored = {path.stem: _read(path) for path in self._folder.glob("saved-*.npz")}
        if jax.process_count() > 1:  # every host must have looked before the leader writes
            multihost_utils.assert_equal(
                np.array(len(self._stored)), f"{folder} must be on a disk that all hosts share."
            )
        if is_leader():
            atomic.prepare_folder(self._folder)
            for leftover in self._folder.glob(f".*{atomic.PARTIAL}"):
                leftover.unlink()
            if not resuming:
                content = json.dumps({"format_version": FORMAT, "run": run}, indent=1)
                atomic.write(manifest, content.encode())

    @property
    def resumed(self) -> bool:
        return bool(self._stored)

    def of_reading(self, continuum: bool) -> "Checkpoint":
        """The part that holds results for the PDE itself, or those for the model's grid."""
        return self.part("continuum") if continuum else self

    def part(self, name: str) -> "Checkpoint":
        """One whose results are kept apart from this one's, in the same folder."""
        part = copy.copy(self)
        part._prefix += f"{name}-"
        return part

    def load(self, name: str) -> Arrays | None:
        return self._stored.get(self._prefix + name)

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self._folder is not None and is_leader():
            buffer = io.BytesIO()
            np.savez(buffer, allow_pickle=False, format_version=self.version, **arrays)
            atomic.write(self._folder / f"{self._prefix}{name}.npz", buffer.getbuffer())

    def remember(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        if (arrays := self.load(name)) is None:
            self.save(name, arrays := compute())
        return arrays


def folder_for(name: str) -> str:
    """A user's name for something, made safe as that of a folder."""
    return urllib.parse.quote(name, safe=" ").replace(".", "%2E")


def format_of(folder: str | os.PathLike) -> int | None:
    """Of the checkpoint in `folder`, if there is one."""
    manifest = Path(folder).expanduser() / "run.json"
    return _read_manifest(manifest)[0] if manifest.exists() else None


def run_in(folder: str | os.PathLike) -> dict[str, Any]:
    """What the checkpoint in `folder` says is being run."""
    return _read_manifest(Path(folder).expanduser() / "run.json")[1]


def check_format(path: Path, found: Any, newest: int) -> None:
    if found > newest:
        raise ValueError(
            f"{path} has format version {found}, and this jaxcil reads up to {newest}. "
            "Upgrade jaxcil."
        )


def _read(path: Path) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays.pop("format_version"))
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged ({error}). Delete that file, and its part will be run again."
        ) from None
    check_format(path, version, FORMAT)
    return arrays


def _read_manifest(manifest: Path) -> tuple[int, dict[str, Any]]:
    """Its format, and its run as the newest format describes it."""
    try:
        stored = json.loads(manifest.read_text())
        version, run = int(stored["format_version"]), dict(stored["run"])
        if version == 1:  # which knew only the paper's grid, and took all data as made on it
            run["model"]["grid"]["spectral"] = run["observation"]["continuum"] = False
            run["model"]["grid"]["periodic"] = bool(run["model"]["grid"]["periodic"])  # a tuple too
            run["observation"] |= RELEASED_CAMERA
            if "bootstrap" in run["method"]:  # the paper's methods, which it had only as printed
                run["method"]["printed"] = True
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{manifest} is damaged, or is not jaxcil's. Use another folder for the checkpoint."
        ) from None
    check_format(manifest, version, FORMAT)
    return version, run


def _check_same_run(manifest: Path, earlier: dict[str, Any], run: dict[str, Any]) -> None:
    if differences := list(_differences("", earlier, run)):
        raise ValueError(
            f"The checkpoint in {manifest.parent} is from another run: "
            f"{'; '.join(differences[:4])}. It was left as it is. Use another folder, or delete it."
        )


def _differences(name: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(f"{name} {key}".strip(), old.get(key), new.get(key))
    elif not _same(old, new, rough="fingerprint" in name):
        yield f"{name} was {old} and is now {new}"


def _same(old: Any, new: Any, *, rough: bool) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(_same(a, b, rough=rough) for a, b in zip(old, new))
    if isinstance(old, float) and isinstance(new, float):  # other machines round differently
        return math.isclose(old, new, rel_tol=1e-4 if rough else 1e-9)
    return bool(old == new)
