"""Writers of a square field of any size, in each format that is read."""

import math

import h5py
import numpy as np
import pandas as pd
import pillow_heif
import scipy.io
import tifffile
import xarray as xr
from PIL import Image

pillow_heif.register_heif_opener()


def field(pixels, scale=1.0, dtype=float):
    side, rng = math.isqrt(pixels), np.random.default_rng(0)
    waves = np.sin(np.arange(256) * np.pi / 16)
    tile = scale * (0.45 + 0.4 * np.outer(waves, waves) + 0.1 * rng.random((256, 256)))
    return np.pad(tile.astype(dtype), (0, max(0, side - 256)), "wrap")[:side, :side]


def photograph(path, pixels):
    grey = field(pixels, 255, np.uint8)
    options = {"enc_params": {"preset": "ultrafast"}} if path.suffix == ".heic" else {}
    Image.fromarray(np.dstack([grey, grey // 2, grey // 3])).save(path, **options)


def points(path, pixels):
    y, x = np.indices((u := field(pixels)).shape)
    columns = {"x": x.ravel(), "y": y.ravel(), "u": u.ravel()}
    pd.DataFrame(columns).to_csv(path, index=False, float_format="%.7f")


def esri(path, pixels):
    side = math.isqrt(pixels)
    header = f"ncols {side}\nnrows {side}\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt(path, field(pixels), "%.7f", header=header, comments="")


def hdf5(path, pixels):
    with h5py.File(path, "w") as file:
        file["u"] = field(pixels)


def netcdf(path, pixels):
    xr.DataArray(field(pixels), dims=("y", "x")).to_netcdf(path, engine="scipy")


def workbook(path, pixels):
    pd.DataFrame(field(pixels)).to_excel(path, header=False, index=False)


FORMATS = {
    "grid.csv": lambda path, n: np.savetxt(path, field(n), "%.7f", ","),
    "points.csv": points,
    "grid.asc": esri,
    "grid.xlsx": workbook,
    "colour.jpg": photograph,
    "colour.heic": photograph,
    "grey.png": lambda path, n: Image.fromarray(field(n, 255, np.uint8)).save(path),
    "deep.tif": lambda path, n: tifffile.imwrite(path, field(n, 65535, np.uint16)),
    "double.npy": lambda path, n: np.save(path, field(n)),
    "double.mat": lambda path, n: scipy.io.savemat(path, {"u": field(n)}),
    "double.h5": hdf5,
    "classic.nc": netcdf,
}
LARGEST = {
    "grid.csv": 49_000_000,
    "points.csv": 25_000_000,
    "grid.xlsx": 9_000_000,
    **dict.fromkeys(["colour.jpg", "deep.tif", "double.npy"], 400_000_000),
}
