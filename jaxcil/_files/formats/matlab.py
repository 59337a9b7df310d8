"""MATLAB's files, with the arrays inside their structs and cells."""

import collections
import contextlib
import functools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from ..measurement import check_size
from ..stored import Pending, Stored, Wanted
from .catalogue import Catalogue, Entry, candidates, choose
from .hdf5 import is_plain, text_of, values_of
from .matlab_headers import DEEPEST, declared_size

_CONTAINERS = {"struct", "cell"}
_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_INDEX = re.compile(r"[({]\d+[)}]")
_SPARSE = ("data", "ir", "jc")
_MOST_CELLS = 100_000


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    if not h5py.is_hdf5(path):
        yield _open_old(path, wanted)
        return
    with h5py.File(path, "r") as file:
        entries = dict(_in_group("", file, set()))
        plain = {name: entry for name, entry in entries.items() if name in file}
        yield choose(plain if _suffice(plain, wanted) else _stacked(entries, wanted), wanted)


def _suffice(plain: Catalogue, wanted: Wanted) -> bool:
    """Whether the pattern is among these variables, so that structs and cells are left alone."""
    if wanted.variable is not None:
        return all(name in plain for name in wanted.variables)
    return any(wanted.rank == 1 or not plain[name].is_vector for name in candidates(plain, wanted))


def _stacked(entries: Catalogue, wanted: Wanted) -> Catalogue:
    """Like arrays in the elements of a cell or a struct array make one, unless one is named."""
    if _INDEX.search(wanted.variable or ""):
        return entries
    families: dict[str, dict[str, Entry]] = collections.defaultdict(dict)
    for name, entry in entries.items():
        families[_INDEX.sub("", name)][name] = entry
    found: dict[str, Entry] = {}
    for name, family in families.items():
        if len(shapes := {entry.shape for entry in family.values()}) > 1:
            found |= family
        elif len(members := list(family.values())) == 1:
            found[name] = members[0]
        else:
            shape = (len(members), *(length for length in shapes.pop() if length != 1))
            found[name] = Entry(shape, functools.partial(_stack, members, shape))
    return found


def _stack(members: list[Entry], shape: tuple[int, ...]) -> Stored:
    values = np.stack([member.load().values for member in members]).reshape(shape)
    return Stored(values, {2: "?x", 3: "?yx"}.get(len(shape), ""))


def _stored(value: Any) -> Stored:
    if scipy.sparse.issparse(value):
        (value := value.tocsc()).check_format()  # `toarray` trusts the indices
        value = value.toarray()
        value = value.astype(bool) if value.dtype == np.uint8 else value  # it is logical or double
    return Stored(value, by_column=True)


def _open_old(path: Path, wanted: Wanted) -> Pending:
    """Before v7.3, where a variable can be loaded only whole."""
    listed = scipy.io.whosmat(path)
    names = [name for name, *_ in listed]

    def load(name: str) -> dict[str, Entry]:
        declared_size(path, names.index(name))
        return _load_old(path, name)

    plain = {
        name: Entry(shape, lambda name=name: load(name)[name].load())  # type: ignore[misc]
        for name, shape, kind in listed
        if kind in _NUMBERS
    }
    containers = [name for name, _, kind in listed if kind in _CONTAINERS]
    if _suffice(plain, wanted) or not containers:
        return choose(plain, wanted)

    def unpack() -> list[Stored]:
        inner = {k: entry for name in containers for k, entry in _load_old(path, name).items()}
        return choose(_stacked(plain | inner, wanted), wanted).load()

    size = sum(declared_size(path, names.index(name)) for name in containers)
    return Pending(check_size([size]), unpack)


def _load_old(path: Path, name: str) -> dict[str, Entry]:
    def leaves(**options: bool) -> dict[str, Any]:
        return dict(_in_value(name, scipy.io.loadmat(path, variable_names=[name], **options)[name]))

    # MATLAB stores whole doubles as small integers. mat_dtype restores their class, but it also
    # drops imaginary parts.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = leaves(mat_dtype=True)
    if any(warning.category is np.exceptions.ComplexWarning for warning in caught):
        found |= {k: value for k, value in leaves().items() if value.dtype.kind == "c"}
    return {k: Entry(value.shape, functools.partial(_stored, value)) for k, value in found.items()}


def _in_value(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if scipy.sparse.issparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biufc"):
        yield name, value
    elif type(value) is np.ndarray and value.dtype.hasobject:
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _in_value(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                index = f"({number})" * (value.size > 1)
                yield from _in_value(f"{name}{index}.{field}", item[field])


def _in_group(prefix: str, group: h5py.Group, seen: set) -> Iterator[tuple[str, Entry]]:
    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield from _in_item(prefix + name, group[name], seen)


def _in_item(name: str, item: Any, seen: set) -> Iterator[tuple[str, Entry]]:
    """v7.3 is HDF5 with its axes reversed."""
    kind = text_of(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs and all(is_plain(item.get(k), "iufV") for k in _SPARSE):
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        yield name, Entry(shape, functools.partial(_load_sparse, item, shape))
    elif is_plain(item, "biufV") and kind in (*_NUMBERS, ""):
        yield name, Entry(item.shape[::-1], lambda: _stored(_numbers(item, kind).T))
    elif item.id not in seen and name.count(".") + name.count("{") < DEEPEST:
        seen.add(item.id)  # references may go round in a circle
        if isinstance(item, h5py.Group):
            yield from _in_group(f"{name}.", item, seen)
        elif is_plain(item, "O") and h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_CELLS:
            for number, reference in enumerate(np.ravel(values_of(item)), 1):
                if reference:
                    yield from _in_item(f"{name}{{{number}}}", item.file[reference], seen)


def _numbers(item: h5py.Dataset, kind: str = "") -> np.ndarray:
    check_size([item.size, -(-item.dtype.itemsize // 16)])
    values = values_of(item)
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values.astype(bool) if kind == "logical" else values


def _load_sparse(item: h5py.Group, shape: tuple[int, int]) -> Stored:
    return _stored(scipy.sparse.csc_array(tuple(_numbers(item[k]) for k in _SPARSE), shape))
