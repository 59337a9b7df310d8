"""MATLAB's files, with the arrays inside their structs and cells."""

import collections
import contextlib
import functools
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from ..measurement import check_size
from ..stored import Box, Lazy, Stored, Wanted
from .catalogue import Catalogue, candidates, choose, is_vector
from .hdf5 import is_plain, part_of, text_of

_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+")
_INDEX = re.compile(r"[({]\d+[)}]")
_SPARSE = ("data", "ir", "jc")
_DEEPEST, _MOST_CELLS = 32, 100_000  # of structs and cells

Leaves = Iterator[tuple[str, Any]]


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    if h5py.is_hdf5(path):
        with h5py.File(path, locking=False) as root:
            found = dict(_in_group("", root, set()))
            yield _chosen(
                {k: x for k, x in found.items() if k in root}, iter(found.items()), wanted
            )
        return
    with path.open("rb") as file:
        # Each by itself, since SciPy cannot list an object, nor a file that holds one.
        old = scipy.io.matlab.matfile_version(file)[0] == 0
        parts = [("all", file)] if old else scipy.io.matlab.varmats_from_mat(file)
        plain, containers = {}, []
        for part in (part for name, part in parts if name):  # the nameless one is MATLAB's own
            with contextlib.suppress(TypeError):
                for name, shape, kind in scipy.io.whosmat(part):
                    if kind in ("struct", "cell") and check_size(shape):
                        containers.append(_load(part, name))
                    elif _NUMBERS.fullmatch(kind):
                        plain[name] = Lazy.whole(shape, functools.partial(_load_plain, part, name))
        inner = itertools.chain(*containers)
        yield [] if wanted.glance and containers else _chosen(plain, inner, wanted)


def _chosen(plain: dict[str, Any], inner: Leaves, wanted: Wanted) -> list[Stored]:
    """Structs and cells are left alone if the pattern is among the plain variables."""
    entries = {name: Stored(values, by_column=True) for name, values in plain.items()}
    enough = any(wanted.rank == 1 or not is_vector(entries[k]) for k in candidates(entries, wanted))
    if not (enough if wanted.variable is None else set(wanted.variables) <= entries.keys()):
        entries |= {name: Stored(values, by_column=True) for name, values in inner}
    return choose(entries if _INDEX.search(wanted.variable or "") else _stacked(entries), wanted)


def _stacked(entries: Catalogue) -> Catalogue:
    """Like arrays in the elements of a cell or a struct array make one."""
    families: dict[str, dict[str, Stored]] = collections.defaultdict(dict)
    for name, entry in entries.items():
        families[_INDEX.sub("", name)][name] = entry
    found: dict[str, Stored] = {}
    for name, family in families.items():
        first, *_ = members = [entry.values for entry in family.values()]
        if len(family) == 1:
            found[name] = next(iter(family.values()))
        elif any(each.shape != first.shape for each in members):
            found |= family
        else:
            shape = (len(members), *(length for length in first.shape if length != 1))
            values = Lazy(shape, functools.partial(_stack, members, shape))
            found[name] = Stored(values, {2: "?x", 3: "?yx"}.get(len(shape), ""))
    return found


def _stack(members: list[Any], shape: tuple[int, ...], box: Box) -> np.ndarray:
    arrays = [each[(slice(None),) * len(each.shape)] for each in members[box[0]]]
    return np.reshape(arrays, (-1, *shape[1:]))[:, *box[1:]]


def _load(file: IO[bytes], name: str) -> Leaves:
    def leaves(**options: bool) -> dict[str, Any]:
        return dict(_in_value(name, scipy.io.loadmat(file, variable_names=[name], **options)[name]))

    # MATLAB stores whole doubles as small integers. mat_dtype restores their class, but it also
    # drops imaginary parts.
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = leaves(mat_dtype=True)
    if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
        found |= {k: x for k, x in leaves().items() if np.iscomplexobj(x)}
    yield from found.items()


def _load_plain(file: IO[bytes], name: str) -> np.ndarray:
    return dict(_load(file, name))[name][:]


def _in_value(name: str, value: Any) -> Leaves:
    if scipy.sparse.issparse(value):
        yield name, Lazy.whole(value.shape, lambda: _dense(value.tocsc()))
    elif type(value) is np.ndarray and value.dtype.kind in "biufc":
        yield name, value
    elif type(value) is np.ndarray and value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _in_value(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                index = f"({number})" * (value.size > 1)
                yield from _in_value(f"{name}{index}.{field}", item[field])


def _dense(matrix: Any) -> np.ndarray:
    matrix.check_format()  # `toarray` trusts the indices
    return matrix.astype(bool if matrix.dtype == np.uint8 else matrix.dtype).toarray()


def _in_group(prefix: str, group: h5py.Group, seen: set) -> Leaves:
    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield from _in_item(prefix + name, group[name], seen)


def _in_item(name: str, item: Any, seen: set) -> Leaves:
    """v7.3 is HDF5 with its axes reversed."""
    kind = text_of(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs and all(is_plain(item.get(k), "iufV") for k in _SPARSE):
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        parts = (_numbers(item[k]) for k in _SPARSE)
        yield name, Lazy.whole(shape, lambda: _dense(scipy.sparse.csc_array(tuple(parts), shape)))
    elif is_plain(item, "biufV") and _NUMBERS.fullmatch(kind or "double"):
        yield name, Lazy(item.shape[::-1], lambda box: _numbers(item, kind, box[::-1]).T)
    elif kind in ("struct", "cell", "") and item.id not in seen:
        seen.add(item.id)  # references may go round in a circle
        if name.count(".") + name.count("{") >= _DEEPEST:
            return
        if isinstance(item, h5py.Group):
            yield from _in_group(f"{name}.", item, seen)
        elif is_plain(item, "O") and h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_CELLS:
            for number, reference in enumerate(np.ravel(part_of(item)), 1):
                if reference:
                    yield from _in_item(f"{name}{{{number}}}", item.file[reference], seen)


def _numbers(item: h5py.Dataset, kind: str = "", box: Box = ()) -> np.ndarray:
    if item.dtype.itemsize > 16:
        raise TypeError(f"its values are of type {item.dtype}")
    if (values := part_of(item, box)).dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values.astype(bool) if kind == "logical" else values
