"""What files from GIS and ImageJ say of their values."""

import h5netcdf
import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image
from writers import lines, read, smooth

from jaxcil import read_patterns
from jaxcil._files.reading import measure

FIELD = smooth(24, 32)
HOLE = FIELD > 0.85
LEVELS = np.uint8(1 + 254 * FIELD)
Y, X = np.arange(24), np.arange(32)
ESRI = "NCOLS 32\nNROWS 24\nXLLCORNER 10\nYLLCORNER {}\n{}\n"


def check_the_hole(path):
    (found,) = read(path)[0][0]
    np.testing.assert_array_equal(np.isnan(found), HOLE)
    assert np.corrcoef(found[~HOLE], FIELD[~HOLE])[0, 1] > 0.999


@pytest.mark.parametrize(
    ("kind", "value", "written"),
    [
        ("f4", -9999, "-9999"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", -0.1, "-0.1"),
        ("i2", -32768, "-32768"),
        ("u1", 0, "0"),
    ],
)
def test_a_geotiffs_value_for_no_data(kind, value, written, tmp_path):
    values = np.where(HOLE, value, LEVELS.astype(float)).astype(kind)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=[(42113, "s", 0, written)])
    check_the_hole(tmp_path / "a.tif")


def test_a_geotiffs_masks_and_overviews(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for step, reduced in (1, 0), (2, 1):
            file.write(LEVELS[::step, ::step], subfiletype=reduced, metadata=None)
            mask = {"subfiletype": 4 + reduced, "photometric": "mask", "metadata": None}
            file.write(~HOLE[::step, ::step], **mask)
    tifffile.imwrite(tmp_path / "b.tif", LEVELS)
    tifffile.imwrite(tmp_path / "b.tif.msk", np.uint8(255) * ~HOLE)
    # One band at that value does not hide a colour.
    rgb = np.dstack([LEVELS * ~HOLE] * 2 + [0 * LEVELS])
    tifffile.imwrite(tmp_path / "c.tif", rgb, extratags=[(42113, "s", 0, "0")])
    for path in tmp_path.glob("*.tif"):
        check_the_hole(path)


def test_an_esri_grid_however_its_lines_are_broken(tmp_path):
    for stated, value in ("", -9999), ("\nNODATA_value -1", -1):
        body = lines(np.where(HOLE, value, FIELD).reshape(-1, 12), " ")
        (path := tmp_path / "a.asc").write_text(ESRI.format(0, "cellsize 2" + stated) + body)
        check_the_hole(path)
    path.write_text(path.read_text()[:-999].rpartition("\n")[0])
    with pytest.raises(ValueError, match=r"promises \(24, 32\)"):
        read_patterns(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("kind", "gap", "attributes"),
    [
        ("i2", -32767, {}),
        ("i4", -2147483647, {}),
        ("i2", -32767, {"missing_value": 65536.0 + LEVELS[0, 0], "valid_max": np.int32(65535)}),
        ("f4", 9.96921e36, {}),
        ("f4", -1 - X % 2, {"missing_value": np.float32([-1, -2])}),
        ("f8", -999, {"valid_range": [0.0, 255.0]}),
        ("i2", 300, {"valid_max": np.int16(255), "scale_factor": 0.01}),
        ("i2", 300, {"valid_max": 2.56, "scale_factor": 0.01}),
        ("i1", 0, {"_Unsigned": "true", "valid_range": np.int8([1, -1])}),
    ],
)
def test_netcdfs_conventions_for_gaps(engine, kind, gap, attributes, tmp_path):
    values = np.where(HOLE, gap, LEVELS.astype(int)).astype(kind)
    if engine == "scipy":
        array = xr.DataArray(values, dims=("y", "x"), attrs=attributes)
        array.encoding["_FillValue"] = None
        array.to_netcdf(tmp_path / "a.nc", engine=engine)
    else:
        with h5netcdf.File(tmp_path / "a.nc", "w") as file:
            file.dimensions = {"y": 24, "x": 32}
            file.create_variable("h", ("y", "x"), data=values).attrs.update(attributes)
    check_the_hole(tmp_path / "a.nc")


@pytest.mark.parametrize(("across", "columns"), [(2e-4, 32), (1e-4, 16)])
def test_a_degree_of_longitude_is_half_as_long_at_sixty(across, columns, tmp_path):
    keys = (1, 1, 0, 1, 1024, 0, 1, 2)
    tags = [(33550, "d", 3, (across, 1e-4, 0)), (33922, "d", 6, (0, 0, 0, 10, -60, 0))]
    tifffile.imwrite(tmp_path / "a.tif", FIELD, extratags=[*tags, (34735, "H", 8, keys)])
    units = {"j": (60 - 1e-4 * Y, "degrees_north"), "i": (across * X, "degrees_east")}
    places = {dim: (dim, at, {"units": unit}) for dim, (at, unit) in units.items()}
    (array := xr.DataArray(FIELD, places, ("j", "i"))).to_netcdf(tmp_path / "b.nc")
    for name in "cd":
        grid = ESRI.format(60, f"dx {across}\ndy 0.0001") + lines(FIELD, " ")
        (tmp_path / f"{name}.asc").write_text(grid)
    (tmp_path / "c.prj").write_text('GEOGCS["WGS 84"]')
    points = [(60 + 1e-4 * i, across * j, FIELD[i, j]) for i in Y for j in X]
    (tmp_path / "e.csv").write_text(lines([("Latitude", "Longitude", "cover"), *points]))
    for source in [array, *tmp_path.glob("*.[tnac]*")]:
        found = measure(source, None)
        assert found.patterns.shape == (1, 1, 24, columns), source
        assert found.pixel == (pytest.approx(11.12, abs=0.02), "m")
    assert "guessed" in read(tmp_path / "d.asc")[1] and "guessed" not in read(tmp_path / "c.asc")[1]


def test_a_turned_geotiffs_pixels_keep_their_shape(tmp_path):
    cos, sin = np.cos(0.5), np.sin(0.5)
    matrix = (cos, 2 * sin, 0, 7, sin, -2 * cos, 0, 9, *[0] * 7, 1)
    tifffile.imwrite(tmp_path / "a.tif", FIELD, extratags=[(34264, "d", 16, matrix)])
    patterns, said = read(tmp_path / "a.tif")
    assert patterns.shape == (1, 1, 24, 16) and "2 times as high as wide" in said


def test_imagejs_tables_only_display_the_values_unless_they_are_a_photographs(tmp_path):
    path, ramp = tmp_path / "a.tif", np.arange(256)
    table = np.uint16([ramp, 255 - ramp, abs(2 * ramp - 255)]) * 256
    for options in ({"colormap": table}, {"photometric": "miniswhite"}):
        tifffile.imwrite(path, LEVELS, description="ImageJ=1.54f\n", metadata=None, **options)
        assert read_patterns(path)[0, 0] == pytest.approx(LEVELS / 255)
    order = np.random.default_rng(0).permutation(256)
    table = np.uint16([np.argsort(order)] * 3) * 256
    tifffile.imwrite(path, np.uint8(order[LEVELS]), imagej=True, colormap=table)
    assert np.array_equal(Image.open(path).convert("L"), LEVELS)
    assert read_patterns(path)[0, 0] == pytest.approx(LEVELS / 255)
