"""Fields, and ways of saving them that jaxcil has no part in."""

import warnings

import h5py
import numpy as np
import scipy.ndimage
import scipy.sparse

from jaxcil import read_patterns


def smooth(*shape, seed=0):
    noise = np.random.default_rng(seed).random(shape)
    field = scipy.ndimage.gaussian_filter(noise, 2, axes=(-2, -1))
    return (field - field.min()) / np.ptp(field)


def read(source, **options):
    """The patterns, and all that was said of them."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        patterns = read_patterns(source, **options)
    return patterns, " ".join(str(warning.message) for warning in said)


def save_v73(path, **variables):
    """Dicts become structs, and lists cells."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(item, key, inner)
        elif isinstance(value, list):
            shelf = group.file.require_group("#refs#")
            cells = [[put(shelf, f"{name}-{len(shelf)}-{i}", v).ref] for i, v in enumerate(value)]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.uint16([list(value.encode())])), "char"
        elif scipy.sparse.issparse(value):
            item, kind = group.create_group(name), "logical" if value.dtype == bool else "double"
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["data"] = value.data.astype(np.uint8 if value.dtype == bool else float)
            item["ir"], item["jc"] = np.uint64(value.indices), np.uint64(value.indptr)
        else:
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            item, kind = group.create_dataset(name, data=value), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


def save_v5(path, compressed=False, **variables):
    def cells(value):
        if isinstance(value, dict):
            return {name: cells(inner) for name, inner in value.items()}
        if not isinstance(value, list):
            return value
        held = np.empty((1, len(value)), object)
        for i, inner in enumerate(value):
            held[0, i] = cells(inner)
        return held

    scipy.io.savemat(path, cells(variables), do_compression=compressed)


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
