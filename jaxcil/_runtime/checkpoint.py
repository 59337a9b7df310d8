"""A folder that a run saves its expensive results in, and resumes from.

It holds a manifest, which says what is being run, and one .npz file per named result. A method
that asks for the same results again gets the stored ones, so it repeats only its cheap steps.
"""

import contextlib
import copy
import io
import os
import urllib.parse
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from . import atomic, manifest
from .hosts import from_each_host, is_leader
from .lock import locked
from .manifest import FORMAT, Identity, Manifest, manifest_in
from .progress import insist

Arrays = dict[str, np.ndarray]


class Checkpoint:
    """With no folder, nothing is kept. Otherwise it comes from `opened`."""

    def __init__(self, folder: Path | None = None, run: str = ""):
        self._folder, self._run = folder, run
        self._prefix = "saved-"
        self._stored: dict[str, Arrays] = {}
        for path in folder.glob("saved-*.npz") if folder else ():
            if path.name == _file(name := path.name.partition(".")[0], self._run, "npz"):
                self._stored[name] = _read(path, self._run)

    @property
    def resumed(self) -> bool:
        return bool(self._stored)

    def of_discretisation(self, continuum: bool) -> "Checkpoint":
        """The part that holds results for the PDE itself, or those for the model's grid."""
        return self.part("continuum") if continuum else copy.copy(self)

    def part(self, name: str) -> "Checkpoint":
        """One whose results are kept apart from this one's, in the same folder."""
        part = copy.copy(self)
        part._prefix += f"{name}-"
        return part

    def load(self, name: str, at: Mapping[str, np.ndarray] = {}) -> Arrays | None:
        """The result, if it was computed `at` these points.

        If it was computed elsewhere, it and all that follow belong to another course of the run.
        They stay as they are, and this checkpoint goes on beside them.
        """
        while (found := self._stored.get(self._prefix + name)) is not None:
            if all(_agree(found[field], at[field]) for field in at):
                return found
            self._prefix += "anew-"
            if self._prefix + name not in self._stored:
                insist(
                    f"The checkpoint in {self._folder} has results for other points than this run "
                    "asks for, as after an upgrade of NumPy. They are kept, and the run "
                    "goes on afresh beside them."
                )
        return None

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self._folder is not None and is_leader():
            header: dict[str, Any] = {"format_version": FORMAT, "run": self._run}
            np.savez(buffer := io.BytesIO(), allow_pickle=False, **header, **arrays)
            path = self._folder / _file(self._prefix + name, self._run, "npz")
            atomic.write(path, buffer.getbuffer())

    def discard(self, names: Iterable[str]) -> None:
        for name in names:
            if self._folder is not None and is_leader():
                (self._folder / _file(self._prefix + name, self._run, "npz")).unlink(True)

    def remember(
        self, name: str, compute: Callable[[], Arrays], at: Mapping[str, np.ndarray] = {}
    ) -> Arrays:
        """`compute` gives the points with their results. See `load` for `at`."""
        if (arrays := self.load(name, at)) is None:
            self.save(name, arrays := compute())
        return arrays


@contextlib.contextmanager
def opened(
    where: str | os.PathLike | None, identify: Callable[[], Identity]
) -> Iterator[Checkpoint]:
    """Resume or start the checkpoint of a run, and keep other runs out of it meanwhile."""
    if where is None:
        yield Checkpoint()
        return
    folder, identity = Path(where).expanduser(), identify()
    if manifest.is_of_another_release(folder):
        folder = _beside(folder)
    _recognise(folder, identity)  # before a lock file is put in another run's folder
    with locked(folder):
        about, code = _recognise(folder, identity)
        store = Checkpoint(folder, about.name)
        # So all the hosts have looked before the leader writes.
        if len(set(from_each_host(len(store._stored)))) > 1:
            raise ValueError(f"{folder} must be on a disk that all hosts share.")
        if store.resumed:
            _say_what_cannot_be_checked(folder, code, identity.code)
        if is_leader():
            _record(folder, about, code, identity)
        yield store


def folder_for(name: str) -> str:
    """A user's name for something, made safe as that of a folder."""
    return urllib.parse.quote(name, safe=" ").replace(".", "%2E")


def _beside(other: Path) -> Path:
    folder = other / f"jaxcil-{__version__}"
    insist(
        f"The checkpoint in {other} is from another release of jaxcil, and is left as it is. This "
        f"run {'goes on' if folder.exists() else 'starts afresh'} in {folder}."
    )
    return folder


def _recognise(folder: Path, identity: Identity) -> tuple[Manifest, manifest.Fingerprints | None]:
    """A run's name comes from its identity, so without the manifest it still finds its files."""
    about = manifest_in(folder) or Manifest(identity.name, {})
    code = manifest.fingerprints_in(folder / _file("code", about.name, "json"))
    if about.run and (changes := list(manifest.differences(about.run, code, identity))):
        raise ValueError(
            f"The checkpoint in {folder} is from another run: {'; '.join(changes[:4])}. It was "
            "left as it is. Use another folder, or delete it."
        )
    return about, code


def _say_what_cannot_be_checked(
    folder: Path, old: manifest.Fingerprints | None, new: manifest.Fingerprints
) -> None:
    if old and any(new[part].keys() - old[part].keys() for part in new):
        insist(
            f"The checkpoint in {folder} was made with other libraries, so your functions were "
            "compared only by their values at sample states."
        )


def _record(
    folder: Path, about: Manifest, code: manifest.Fingerprints | None, now: Identity
) -> None:
    for leftover in folder.glob(f".*{atomic.PARTIAL}"):
        leftover.unlink()
    merged = {part: prints | (code or {}).get(part, {}) for part, prints in now.code.items()}
    if merged != code:
        manifest.write(folder / _file("code", about.name, "json"), about.name, code=merged)
    if not about.run:
        manifest.write(folder / manifest.NAME, about.name, run=now.run)


def _file(name: str, run: str, suffix: str) -> str:
    return f"{name}.{run}.{suffix}"


def _agree(stored: np.ndarray, asked: np.ndarray) -> bool:
    return stored.shape == asked.shape and np.allclose(stored, asked, rtol=0, atol=1e-7)


def _read(path: Path, run: str) -> Arrays:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        del arrays["format_version"]  # which is part of the run's name
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged ({error}). Delete that file, and its part will be run again."
        ) from None
    if str(arrays.pop("run", None)) != run:
        raise ValueError(
            f"{path} is from another run. Move it away, and its part will be run again."
        )
    return arrays
