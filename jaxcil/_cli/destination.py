"""Where a command writes, and the one rule for what it may replace.

That is nothing, but for what the same run wrote and nobody has changed, or what `--overwrite`
gives up. An input is never replaced.
"""

import contextlib
import functools
import glob
import json
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import typer

from .. import __version__
from .._runtime import atomic, cache, manifest
from .._runtime.hosts import from_each_host, is_leader
from .._runtime.provenance import sha256_of
from .._runtime.words import listed

_RECORD, _RECORD_FORMAT = f"written-by-{__version__}.json", 1
_INPUTS = ("files", "model", "mask")
# The checkpoint vouches for the data, and a run may be extended or shown in another way.
_OF_ANY_RUN = ("files", "specimens", "out", "overwrite", "quiet", "figures", "steps", "budget")


class Destination:
    """Of several processes, only the first writes."""

    def __init__(
        self,
        context: typer.Context,
        out: Path | None,
        names: Sequence[str],
        new: str = "",
        data: Sequence[Path] = (),
    ):
        """Refuses now, before any long work, if something is in the way.

        Args:
            out: the folder. Without it, a `new` one is made when the first file is written.
            names: globs, for all that may be written there.
            data: files that the run's checkpoint does not vouch for.
        """
        options: Mapping[str, Any] = context.params
        self.written, self._own = list[str](), list[str]()
        self._out, self._new, self._overwrite = out, new, options["overwrite"]
        self._record = out / "checkpoint" / _RECORD if out and new else None
        if self._record:
            asked = {k: repr(x) for k, x in sorted(options.items()) if k not in _OF_ANY_RUN}
            self._run = cache.digest(context.command.name, asked, list(map(sha256_of, data)))
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                stored = json.loads(self._record.read_bytes())
                self._own = stored["sha256"] if stored["run"] == self._run else []
        found = [out / k for name in names for k in glob.glob(name, root_dir=out)] if out else []
        given = [options.get(name) or () for name in _INPUTS]
        inputs = [
            *data,
            *(x for each in given for x in ([each] if isinstance(each, str) else each)),
        ]
        for path in filter(os.path.exists, inputs):
            if any(each.exists() and each.samefile(path) for each in found):
                raise FileExistsError(f"{path} already exists, as an input. Choose another --out.")
        self._in_the_way = [path for path in found if not self._may_replace(path)]
        if self._in_the_way and not (self._record and _are_of_another_release(self.folder)):
            raise FileExistsError(
                f"{self._in_the_way[0]} already exists. Choose another --out, or add --overwrite."
            )

    @classmethod
    def of_file(cls, context: typer.Context, out: Path, *suffixes: str) -> "Destination":
        """One of the first suffix, with one of each other beside it."""
        if out.suffix.lower() != suffixes[0]:
            raise ValueError(
                f"--out must be a {suffixes[0]} file, such as {out.stem}{suffixes[0]}; got {out}."
            )
        names = [out.name, *(out.stem + suffix for suffix in suffixes[1:])]
        return cls(context, out.parent, list(map(glob.escape, names)))

    @functools.cached_property
    def folder(self) -> Path:
        # Made here and now, so that two runs that end together do not take the same one.
        while self._out is None and is_leader():
            with contextlib.suppress(FileExistsError):
                (folder := unused(Path(self._new))).mkdir()
                return folder
        return self._out or Path(self._new)

    def prepare(self) -> Path | None:
        """Once the input has passed. Gives the folder for the checkpoint, if there is to be one."""
        if is_leader():
            atomic.prepare_folder(self._out or Path())
        if self._out is None or not self._new:
            return None
        if self._overwrite:
            # Each run still finds its own files there, but none is refused as another.
            for path in (self._out / "checkpoint").rglob(manifest.NAME) if is_leader() else ():
                if not manifest.is_of_another_release(path.parent):
                    path.unlink()
            if self._record and is_leader():
                self._record.unlink(missing_ok=True)
            from_each_host(0)
        return self._out / "checkpoint"

    def write(self, name: str, content: bytes | memoryview | Callable[[Path], None]) -> Path:
        """The `content`, or what it saves. If a file has come meanwhile, this goes beside it."""
        path = self.folder / name
        if not is_leader():
            return path
        self._move_aside()
        path.parent.mkdir(parents=True, exist_ok=True)
        staged = path.with_name(f".{uuid.uuid4().hex[:8]}{atomic.PARTIAL}")
        try:
            content(staged) if callable(content) else atomic.write(staged, content)
            if self._record:  # first, so that a kill leaves nothing unaccounted for
                self._own = list(dict.fromkeys([*self._own, sha256_of(staged)]))
                record = {"format_version": _RECORD_FORMAT, "run": self._run, "sha256": self._own}
                self._record.parent.mkdir(exist_ok=True)
                atomic.write(self._record, json.dumps(record).encode())
            path = path if self._may_replace(path) else unused(path)
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)
        self.written.append(path.relative_to(self.folder).parts[0])
        return path

    def _may_replace(self, path: Path) -> bool:
        if not path.is_file():
            return not os.path.lexists(path)
        return self._overwrite or (bool(self._own) and sha256_of(path) in self._own)

    def _move_aside(self) -> None:
        if paths := [path for path in self._in_the_way if path.exists()]:
            aside = unused(self.folder / "earlier")
            for path in paths:
                os.renames(path, aside / path.relative_to(self.folder))
            names = listed(path.name for path in paths)
            typer.echo(f"Moved the results of another release to {aside}/: {names}")
        self._in_the_way = []


def unused(path: Path) -> Path:
    found, number = path, 1
    while os.path.lexists(found):
        found = path.with_stem(f"{path.stem}-{(number := number + 1)}")
    return found


def _are_of_another_release(folder: Path) -> bool:
    """Whether the results and the checkpoint there are. The run then starts afresh beside them."""
    for path in [folder / "summary.json", *folder.glob("fits/*/summary.json")]:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            version = json.loads(path.read_bytes())["settings"]["versions"]["jaxcil"]
            return version != __version__ and (folder / "checkpoint").is_dir()
    return False
