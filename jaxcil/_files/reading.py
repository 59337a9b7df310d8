"""From arrays, files, folders and globs to one checked array of patterns."""

import glob
import os
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted, ns

from .._solvers.solve import Simulation
from ..models import Model
from .layout import arrange
from .measurement import Measurement, Unusable, check_size, from_pixels

_IMAGES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_KNOWN = (*_IMAGES, ".npy", ".npz", ".mat", *_TEXT)


def read_patterns(
    source: Any, *, model: Model | None = None, variable: str | None = None
) -> np.ndarray:
    """Read patterns as [n, component, *grid], as they are stored and with colour as luma.

    Transparent and masked values are NaN, and a margin of nothing else is left out.

    Args:
        source: a file, a folder, a glob, an array, or a list of these.
        model: settles what the axes of a bare array mean, where its shape does not.
        variable: which array to take from a .npz or .mat file that holds several.
    """
    patterns = measure(source, model, variable=variable).patterns
    return patterns[:, :, *bounds(~np.isnan(patterns).all(axis=(0, 1)))]


def bounds(mask: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds all that is true."""
    axes = range(mask.ndim)
    used = (np.flatnonzero(mask.any(tuple(set(axes) - {axis}))) for axis in axes)
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in used)


def measure(
    source: Any,
    model: Model | None,
    components: int | None = None,
    variable: str | None = None,
    *,
    constant: bool = False,
) -> Measurement:
    """Like `read_patterns`, and with what the files say about how they were made.

    Args:
        constant: a field may have one value everywhere, as a mask may.
    """
    if isinstance(source, Measurement):
        return source
    parts: list[Measurement] = []
    for item in _expand(source):
        name = str(item) if isinstance(item, Path) else "The data array"
        try:
            part = _read(item, model, components, variable)._replace(name=name)
            _check(part.patterns, model, constant)
            check_size((sum(p.patterns.size for p in (*parts, part)),))
        except Unusable as error:
            raise ValueError(f"{name}: {error}") from None
        if parts and part.patterns.shape[1:] != parts[0].patterns.shape[1:]:
            raise ValueError(
                f"The patterns have unequal sizes: {parts[0].patterns.shape[1:]} in "
                f"{parts[0].name} and {part.patterns.shape[1:]} in {name}. Crop them to one size "
                "and scale, or fit them separately."
            )
        parts.append(part)
    first = parts[0]
    patterns = np.concatenate([p.patterns for p in parts]) if parts[1:] else first.patterns
    return Measurement(
        np.ascontiguousarray(patterns, np.result_type(patterns.dtype.type, np.float32)),
        f"{first.name} (and {len(parts) - 1} more)" if parts[1:] else first.name,
        any(part.is_image for part in parts),
        first.jpeg if all(np.array_equal(p.jpeg, first.jpeg) for p in parts) else None,  # type: ignore[arg-type]
        first.gamma if all(part.gamma == first.gamma for part in parts) else None,
        tuple(each for part in parts for each in part.colours or [None] * len(part.patterns)),
    )


def _expand(source: Any) -> list[Any]:
    if isinstance(source, Simulation):
        return [np.asarray(source.patterns)]
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError("The data are an empty list. Give at least one pattern or file.")
        if not isinstance(source[0], list | tuple | int | float):
            return [item for entry in source for item in _expand(entry)]
    if not isinstance(source, str | os.PathLike):
        return [source if np.ma.isMaskedArray(source) else np.asarray(source)]
    path = Path(source).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        found = list(path.iterdir())
    else:
        suffix = "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in path.suffix)
        pattern = str(path) if "[" in path.suffix else str(path).removesuffix(path.suffix) + suffix
        found = [Path(match) for match in glob.glob(pattern, recursive=True)]
        if not found:
            raise FileNotFoundError(f"{source}: no such file or folder. Check the path.")
    usable = [p for p in found if p.is_file() and p.suffix.lower() in _KNOWN and p.name[0] != "."]
    if not usable:
        raise ValueError(f"{source} holds no pattern files. jaxcil reads {' '.join(_KNOWN)}.")
    return natsorted(usable, alg=ns.PATH | ns.IGNORECASE)


def _read(
    item: Path | np.ndarray, model: Model | None, components: int | None, variable: str | None
) -> Measurement:
    by_column = False
    if isinstance(item, Path):
        suffix = item.suffix.lower()
        stored = _decode(item, suffix, variable)
        if isinstance(stored, Measurement):
            return stored
        item, by_column = stored, suffix in (".mat", *_TEXT)
    if item.ndim == 3 and item.shape[2] in (3, 4) and item.dtype == np.uint8:
        picture = from_pixels([np.ma.getdata(item)])
        picture.patterns[0, 0, np.ma.getmaskarray(item).any(axis=2)] = np.nan
        return picture
    patterns = arrange(item, model, components, by_column=by_column)
    return Measurement(patterns, is_image=item.dtype.kind in "biu" or _is_whole(patterns))


def _decode(path: Path, suffix: str, variable: str | None) -> Measurement | np.ndarray:
    # Imported here, because the codecs are slow to load and most fits start from an array.
    from .arrays import read_matlab, read_numpy
    from .images import read_image
    from .text import read_text

    if suffix not in _KNOWN:
        raise Unusable(f"its type is unknown. jaxcil reads {' '.join(_KNOWN)}.")
    if path.stat().st_size == 0:
        raise Unusable("it is empty. Save or copy it again.")
    try:
        if suffix in _IMAGES:
            return read_image(path)
        if suffix in _TEXT:
            return read_text(path)
        return (read_matlab if suffix == ".mat" else read_numpy)(path, variable)
    except (Unusable, PermissionError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own ways of saying this
        raise Unusable(
            f"it is damaged, truncated or not a {suffix} file ({error}). Save or copy it again."
        ) from error


def _is_whole(patterns: np.ndarray) -> bool:
    """Whole numbers are grey levels, of whatever type. But every large float is whole."""
    first = patterns[0]
    return np.array_equal(first, np.round(first), equal_nan=True) and not np.any(abs(first) > 2**23)


def _check(patterns: np.ndarray, model: Model | None, constant: bool) -> None:
    if model is not None and patterns.ndim - 2 != len(model.grid.shape):
        raise Unusable(
            f"it holds {patterns.ndim - 2}-D patterns of shape {patterns.shape[2:]}, but "
            f"{type(model).__name__} is {len(model.grid.shape)}-D. Use [n, component, *grid], or "
            "another model."
        )
    if min(patterns.shape[2:]) < 4:
        raise Unusable(
            f"it reads as patterns of shape {patterns.shape[2:]}, which are too small. "
            "Arrange the axes as [n, component, *grid]."
        )
    for number, pattern in enumerate(patterns, 1):
        which = f"pattern {number}" if len(patterns) > 1 else "the pattern"
        if bad := int(np.isinf(pattern).sum()):
            raise Unusable(
                f"{which} has {bad:,} infinite values. Set them to NaN, which masks them; if it is "
                "a failed simulation, leave it out."
            )
        if np.isnan(pattern).any(axis=0).all():
            raise Unusable(
                f"{which} is all NaN or masked. If it is a failed simulation, leave it out."
            )
        if not constant and any(np.nanmin(field) == np.nanmax(field) for field in pattern):
            raise Unusable(
                f"{which} has a constant component, which says nothing about a pattern. Leave it "
                "out, or check the exposure and the export."
            )
