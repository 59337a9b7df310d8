import struct

import h5py
import imagecodecs
import numpy as np
import pandas as pd
import pillow_heif
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from small import SQUARE, stripes
from writers import read, save_v5, save_v73, smooth

from jaxcil import models, read_patterns
from jaxcil._files.reading import measure
from jaxcil._observation.effects.rounding import compress
from jaxcil._pictures.masks import read_mask
from jaxcil._problem.problem import pose

LEVELS = np.round(255 * smooth(20, 28)).astype(np.uint8)
FIELD, DEEP = LEVELS / 255, LEVELS.astype(np.uint16) * 257
RGB = np.dstack([LEVELS] * 3)
ROUGH = np.random.default_rng(0).normal(size=FIELD.shape)
STACK = smooth(5, 24, 32)


def save_palette(path):
    image = Image.fromarray(255 - LEVELS).convert("P")
    image.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    image.save(path)


def save_rotated(path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(LEVELS)).save(path, exif=exif)


def save_long_metadata(path):
    (info := PngImagePlugin.PngInfo()).add_itxt("XML:com.adobe.xmp", "x" * 3_000_000, zip=True)
    Image.fromarray(LEVELS).save(path, pnginfo=info)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/u"], file["run/dt"], file["elsewhere"] = (
            FIELD,
            0.1,
            h5py.ExternalLink("a.h5", "/"),
        )


def save_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Gel 3": ["of 3 May", 20]}).to_excel(book, sheet_name="notes")
        pd.DataFrame(FIELD).to_excel(book, sheet_name="gel", startrow=2, startcol=1)


def text(delimiter=",", before="", line="{row}", encoding="utf-8", end="\n", decimal="."):
    rows = (delimiter.join(str(value).replace(".", decimal) for value in row) for row in FIELD)
    content = before + end.join(line.format(i=i, row=row) for i, row in enumerate(rows)) + end
    return lambda path: path.write_bytes(content.encode(encoding))


COLUMNS = ",".join(map(str, range(28)))
WRITERS = {
    "grey.PNG": lambda path: Image.fromarray(LEVELS).save(path),
    "deep.png": lambda path: Image.fromarray(DEEP).save(path),
    "deep-rgb.png": lambda path: path.write_bytes(imagecodecs.png_encode(np.dstack([DEEP] * 3))),
    "alpha.png": lambda path: Image.fromarray(RGB).convert("RGBA").save(path),
    "palette.png": save_palette,
    "rotated.png": save_rotated,
    "misnamed.jpg": lambda path: Image.fromarray(RGB).save(path, "PNG"),
    "palette.tif": save_palette,
    "rotated.tif": save_rotated,
    "lzw.tiff": lambda path: tifffile.imwrite(path, DEEP, compression="lzw"),
    "float.tif": lambda path: tifffile.imwrite(path, FIELD, byteorder=">"),
    "planar.tif": lambda path: tifffile.imwrite(
        path, RGB.transpose(2, 0, 1), photometric="rgb", planarconfig="separate"
    ),
    "white.tif": lambda path: tifffile.imwrite(path, 255 - LEVELS, photometric="miniswhite"),
    "field.npy": lambda path: np.save(path, np.asfortranarray(FIELD)),
    "rgb.npy": lambda path: np.save(path, RGB),
    "field.npz": lambda path: np.savez_compressed(path, field=FIELD, time=3.0),
    "v5.mat": lambda path: scipy.io.savemat(path, {"field": FIELD, "note": "a gel"}),
    "v73.mat": lambda path: save_v73(path, field=FIELD),
    "struct.mat": lambda path: save_v5(path, result={"gel": FIELD, "note": "a gel"}),
    "nested.mat": lambda path: save_v5(path, True, all=[{"inner": {"gel": FIELD}}, "a gel"]),
    "struct-v73.mat": lambda path: save_v73(path, result={"gel": FIELD, "note": "a gel" * 9}),
    "cell-v73.mat": lambda path: save_v73(path, all=[FIELD, "a gel"]),
    "sparse.mat": lambda path: save_v5(path, gel=scipy.sparse.csc_array(FIELD)),
    "sparse-v73.mat": lambda path: save_v73(path, gel=scipy.sparse.csc_array(FIELD)),
    "residue.mat": lambda path: save_v5(path, gel=np.fft.ifft2(np.fft.fft2(FIELD))),
    "group.h5": save_hdf5,
    "turned.nc": lambda path: xr.DataArray(FIELD.T, dims=("x", "y")).to_netcdf(path),
    "classic.nc": lambda path: xr.DataArray(FIELD).to_netcdf(path, engine="scipy"),
    "plain.bmp": lambda path: Image.fromarray(LEVELS).save(path),
    "lossless.webp": lambda path: Image.fromarray(RGB).save(path, lossless=True),
    "still.gif": lambda path: Image.fromarray(LEVELS).save(path),
    "metadata.png": save_long_metadata,
    "ycbcr.tif": lambda path: tifffile.imwrite(
        path, np.dstack([LEVELS, *[0 * LEVELS + 128] * 2]), photometric="ycbcr", subsampling=(1, 1)
    ),
    "ink.tif": lambda path: Image.fromarray(LEVELS).convert("CMYK").save(path),
    "misnamed.tif": lambda path: Image.fromarray(LEVELS).save(path, "PNG"),
    "grey.pgm": lambda path: Image.fromarray(LEVELS).save(path),
    "float.pfm": lambda path: Image.fromarray(np.float32(FIELD)).save(path),
    "grid.xlsx": save_workbook,
    "packed.csv.gz": lambda path: pd.DataFrame(FIELD).to_csv(path),
    "packed.csv.xz": lambda path: pd.DataFrame(FIELD).to_csv(path, index=False),
    "packed.tsv.zip": lambda path: pd.DataFrame(FIELD).to_csv(path, sep="\t"),
    "big-endian.csv": text(before="\ufeff", encoding="utf-16-be"),
    "four-bytes.csv": text(encoding="utf-32"),
    "plain.csv": text(),
    "excel.csv": text(";", "Gel 3;;\r\n\r\n", encoding="utf-8-sig", end="\r\n", decimal=","),
    "wide.tsv": text("\t", encoding="utf-16", end="\n\n"),
    "pandas.csv": text(before=f",{COLUMNS}\n", line="{i},{row}"),
    "numbered.csv": text(before=f"{COLUMNS}\n", line="{row},"),
    "labelled.csv": text(", ", before="name, " + "x, " * 27 + "x\n", line='"row {i}", {row}'),
    "spaces.txt": text("  ", "Taken at 20 degrees\n# comment\n", decimal=","),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_lossless_form_gives_the_same_array(name, tmp_path):
    WRITERS[name](tmp_path / name)
    patterns = read_patterns(tmp_path / name)
    assert patterns.shape == (1, 1, 20, 28)
    np.testing.assert_allclose(patterns[0, 0], FIELD, atol=1e-6)


@pytest.mark.parametrize("name", [name for name in WRITERS if name[-3:] not in ("tsv", "txt")])
def test_a_truncated_file_is_named(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(0.63 * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"{name}.*truncated"):
        read_patterns(path)


def test_transparent_and_masked_values_are_nan_and_their_margin_is_dropped(tmp_path):
    hole = FIELD > 0.9
    expected = np.where(hole, np.nan, FIELD)[None, None]
    clear = np.pad(np.dstack([LEVELS, np.uint8(255) * ~hole]), ((2, 3), (4, 1), (0, 0)))
    for name, mode in {"a.png": "LA", "b.png": "RGBA", "c.tif": "RGBA"}.items():
        Image.fromarray(clear).convert(mode).save(tmp_path / name)
    Image.fromarray(np.where(hole, 255, LEVELS)).save(tmp_path / "d.png", transparency=255)
    Image.fromarray(np.where(hole, 255, LEVELS)).save(
        tmp_path / "e.gif", transparency=255, optimize=False
    )
    Image.fromarray(np.where(hole, 65535, DEEP)).save(tmp_path / "f.png", transparency=65535)
    Image.fromarray(clear).convert("RGBA").save(tmp_path / "g.webp", lossless=True)
    arrays = [np.ma.array(FIELD, mask=hole), np.ma.array(LEVELS, mask=hole), expected]
    for source in [*tmp_path.iterdir(), *arrays, np.ma.array(RGB, mask=np.dstack([hole] * 3))]:
        np.testing.assert_allclose(read_patterns(source), expected, atol=1e-6)


def test_what_a_file_says_of_its_gamma(tmp_path):
    def declared(name, *chunk, **options):
        (info := PngImagePlugin.PngInfo()).add(*chunk or (b"tEXt", b"a\0b"))
        Image.fromarray(RGB).save(tmp_path / name, pnginfo=info, **options)
        return measure(tmp_path / name, None).gamma

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    (exif := Image.Exif())[0x8769] = {0xA001: 1}
    tagged = [declared(name, icc_profile=profile) for name in ("a.png", "a.jpg", "a.tif")]
    tagged += [declared("b.png", b"sRGB", b"\0"), declared("b.jpg", exif=exif)]
    assert tagged == pytest.approx([1 / 2.2] * 5, abs=0.01)
    assert declared("c.png", b"gAMA", struct.pack(">I", 80000)) == pytest.approx(0.8)
    assert declared("d.png") is None and declared("d.jpg", icc_profile=profile[:99]) is None


@pytest.mark.parametrize("name", ["a.heic", "a.avif", "a.mpo", "a.jfif"])
def test_a_phones_picture_is_upright_and_without_its_maps_of_depth(name, tmp_path):
    pillow_heif.register_heif_opener()
    (exif := Image.Exif())[274] = 6
    extra = (
        {"save_all": True, "append_images": [Image.new("RGB", (20, 28))]} if "mpo" in name else {}
    )
    Image.fromarray(np.rot90(RGB)).save(tmp_path / name, quality=98, exif=exif.tobytes(), **extra)
    limit = Image.MAX_IMAGE_PIXELS
    np.testing.assert_allclose(read_patterns(tmp_path / name)[0, 0], FIELD, atol=0.04)
    assert limit == Image.MAX_IMAGE_PIXELS


def test_a_fax_is_read_and_planes_of_colour_may_come_first(tmp_path):
    Image.fromarray(FIELD > 0.5).save(tmp_path / "a.tif", compression="group4")
    np.testing.assert_array_equal(read_patterns(tmp_path / "a.tif")[0, 0], FIELD > 0.5)
    patterns, said = read(np.stack([LEVELS] * 3))
    assert patterns == pytest.approx(FIELD[None, None]) and "first axis" in said
    assert len(read_patterns(np.uint8(255 * STACK[:3]))) == 3


def test_jpeg(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.jpeg", quality=95)
    np.testing.assert_allclose(read_patterns(tmp_path / "a.jpeg")[0, 0], FIELD, atol=0.03)


@pytest.mark.parametrize(
    "save", [lambda p, a: scipy.io.savemat(p, {"S": a}), lambda p, a: save_v73(p, S=a)]
)
@pytest.mark.parametrize("shape", [(1, 1, 32, 32), (5, 2, 32, 32), (300, 1, 16, 16)])
def test_flattened_matlab_columns(save, shape, tmp_path):
    patterns = smooth(*shape)
    save(
        tmp_path / "a.mat",
        np.array([np.concatenate([f.ravel("F") for f in p]) for p in patterns]).T,
    )
    np.testing.assert_array_equal(read_patterns(tmp_path / "a.mat"), patterns)


def test_stacks_keep_their_axes(tmp_path):
    stack = smooth(5, 20, 28)
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack")
    scipy.io.savemat(tmp_path / "a.mat", {"a": stack.transpose(1, 2, 0)})
    for source in (tmp_path / "a.tif", tmp_path / "a.mat", stack, list(stack)):
        np.testing.assert_array_equal(read_patterns(source), stack[:, None])
    assert read_patterns(stack[:2]).shape == (1, 2, 20, 28)
    assert read(stack[0], model=models.MechanoChemical())[0].shape == (20, 1, 28)
    scipy.io.savemat(tmp_path / "b.mat", {"b": smooth(256, 256)})
    assert read_patterns(tmp_path / "b.mat").shape == (1, 1, 256, 256)


def save_with_a_plugin(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": FIELD.shape, "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("u", FIELD.shape, "f8", **options).id.write_direct_chunk((0, 0), b"z")


UNUSABLE = {
    "two.npz": (lambda path: np.savez(path, a=FIELD, b=FIELD), "several arrays.*variable"),
    "nan.npy": (lambda path: np.save(path, np.nan * FIELD), "all NaN"),
    "inf.npy": (lambda path: np.save(path, np.where(FIELD > 0.9, np.inf, FIELD)), "infinite"),
    "blank.png": (lambda path: Image.new("L", (30, 30), 7).save(path), "constant"),
    "pickle.npy": (lambda path: np.save(path, np.array([{}] * 20)), "never loaded"),
    "empty.csv": (lambda path: path.write_text(""), "empty"),
    "flat.npy": (lambda path: np.save(path, 1 + 4e-15 * ROUGH), "uniform but for rounding"),
    "zero.npy": (lambda path: np.save(path, 4e-15 * ROUGH), "uniform but for rounding"),
    "complex.npy": (lambda path: np.save(path, FIELD * (1 + 1j)), "complex"),
    "complex.mat": (lambda path: save_v5(path, z=FIELD * (1 + 1j)), "complex"),
    "inside.mat": (lambda path: save_v5(path, s={"a": FIELD * (1 + 1j)}), "complex"),
    "complex-v73.mat": (lambda path: save_v73(path, a=FIELD * (1 + 1j)), "complex"),
    "huge.nc": (lambda path: path.write_bytes(b"CDF\x05" + bytes(44)), "CDF-5.*nccopy"),
    "plugin.h5": (save_with_a_plugin, r"plugin.*32015.*gzip"),
    "film.mp4": (lambda path: path.write_text("x"), "video.*last frame"),
    "report.pdf": (lambda path: path.write_text("x"), "jaxcil reads"),
}


@pytest.mark.parametrize("name", UNUSABLE)
def test_an_unusable_file_gets_its_name_and_cause(name, tmp_path):
    write, cause = UNUSABLE[name]
    write(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_patterns(tmp_path / name)


def test_choosing_a_variable_unequal_sizes_and_missing_files(tmp_path):
    np.savez(tmp_path / "two.npz", a=FIELD, b=FIELD.T)
    assert read_patterns(tmp_path / "two.npz", variable="b").shape == (1, 1, 28, 20)
    with pytest.raises(ValueError, match="unequal sizes"):
        read_patterns([FIELD, FIELD.T])
    with pytest.raises(FileNotFoundError, match=r"absent\.png"):
        read_patterns(tmp_path / "absent.png")


def test_channels_are_components_and_can_be_chosen(tmp_path):
    pair = STACK[:2].astype(np.float32)
    names = {"axes": "CYX", "Channel": {"Name": ["w", "v"]}}
    tifffile.imwrite(tmp_path / "imagej.tif", pair, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite(tmp_path / "a.ome.tif", pair, metadata=names)
    samples = {"photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite(tmp_path / "samples.tif", np.dstack(pair), **samples)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_patterns(path), pair[None])
        np.testing.assert_array_equal(read_patterns(path, variable="2")[0], pair[1:])
    named, said = read(tmp_path / "a.ome.tif", model=models.Brusselator())
    assert np.array_equal(named[0], pair[::-1]) and "by name" in said
    Image.fromarray(np.dstack([0 * LEVELS, LEVELS, 255 - LEVELS])).save(tmp_path / "a.png")
    assert read_patterns(tmp_path / "a.png", variable="green")[0, 0] == pytest.approx(FIELD)
    with pytest.raises(ValueError, match="no channel 'dapi'. Choose from w, v"):
        read_patterns(tmp_path / "a.ome.tif", variable="dapi")


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}]
)
def test_slices_and_frames_are_not_counted_as_patterns_unawares(options, tmp_path):
    def saved(stack, axes):
        tifffile.imwrite(tmp_path / "a.tif", np.float32(stack), metadata={"axes": axes}, **options)
        return tmp_path / "a.tif"

    specimen = STACK[0] * np.array([0.6, 0.8, 1, 0.7, 0.5])[:, None, None] + 0.05 * STACK
    patterns, said = read(saved(specimen, "ZYX"))
    assert patterns == pytest.approx(specimen[2][None, None]) and "only slice 3" in said
    assert read(saved(specimen, "ZYX"), axes="nyx")[0] == pytest.approx(specimen[:, None])
    beside_noise = np.stack([5 * np.random.default_rng(0).random(STACK.shape), specimen], axis=1)
    patterns, said = read(saved(beside_noise, "ZCYX"))
    assert patterns == pytest.approx(beside_noise[2:3]) and "--axes ncyx" in said
    patterns, said = read(saved(STACK, "ZYX"))
    assert patterns == pytest.approx(STACK[:, None]) and "too narrow" in said
    patterns, said = read(saved(film := smooth(3, 2, 24, 32), "TCYX"))
    assert patterns == pytest.approx(film[-1:]) and "last of its 3 frames" in said


@pytest.mark.parametrize(
    "options", [{"imagej": True, "truncate": True}, {"ome": True}, {"metadata": None}]
)
def test_a_stack_that_lost_its_end_is_refused(options, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.float32(STACK), **options)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read_patterns(path)


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_a_film_gives_its_last_frame(name, tmp_path):
    first, *rest = (Image.fromarray(frame) for frame in np.uint8(255 * STACK))
    first.save(tmp_path / name, save_all=True, append_images=rest, lossless=True)
    patterns, said = read(tmp_path / name)
    assert patterns == pytest.approx(STACK[-1:, None], abs=0.004) and "last of its 5" in said
    assert read_patterns(tmp_path / name, axes="nyx") == pytest.approx(STACK[:, None], abs=0.004)


def test_the_last_frame_is_read_from_a_film_that_is_over_the_limit(tmp_path):
    shape, last = (120, 2048, 2048), np.resize(DEEP, (2048, 2048))
    options = {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}}
    tifffile.memmap(tmp_path / "a.tif", shape=shape, dtype="u2", **options)[-1] = last
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u2", shape)[-1] = last
    for name, film in {"a.h5": {"u": shape}, "a.mat": {"u": shape, "t": (1, 120)}}.items():
        with h5py.File(tmp_path / name, "w") as file:
            u, *_ = (file.create_dataset(k, x, "u2", chunks=True) for k, x in film.items())
            u[-1], u.attrs["axes"] = last.T if "t" in film else last, "TYX"
    for path in tmp_path.iterdir():
        patterns, said = read(path, axes="tyx" if path.suffix == ".npy" else None)
        assert np.array_equal(patterns[0, 0], last / np.float32(65535)) and "of its 120" in said
        with pytest.raises(ValueError, match="limit is 400,000,000"):
            read_patterns(path, axes="nyx")


def test_each_page_of_a_tiff_has_its_own_palette(tmp_path):
    plain, reversed_ = Image.fromarray(LEVELS).convert("P"), Image.fromarray(LEVELS).convert("P")
    reversed_.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    plain.save(tmp_path / "a.tif", save_all=True, append_images=[reversed_])
    assert read_patterns(tmp_path / "a.tif")[:, 0] == pytest.approx(
        np.stack([FIELD, 1 - FIELD]), abs=1e-6
    )


def test_a_series_in_time_gives_its_last_frame(tmp_path):
    series = xr.DataArray(STACK, {"time": [9, 7, 5, 3, 1]}, ("time", "y", "x"), name="u")
    series.to_netcdf(tmp_path / "a.nc")
    series.transpose("x", "time", "y").to_netcdf(tmp_path / "b.nc", engine="scipy")
    np.savez(tmp_path / "c.npz", u=STACK[::-1], t=np.arange(5.0), x=np.arange(32), y=np.arange(24))
    save_v5(tmp_path / "d.mat", u=STACK[::-1].transpose(1, 2, 0), t=np.arange(5.0))
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file.create_dataset("u", data=STACK[::-1]).attrs["axes"] = "TYX"
    for source in [*tmp_path.iterdir(), series]:
        patterns, said = read(source)
        assert patterns == pytest.approx(STACK[:1, None]) and "last of its 5" in said


def test_oblong_pixels_are_made_square(tmp_path):
    def ring(y, x):
        return 0.5 + 0.4 * np.cos(np.hypot(*np.ix_(y - 20, x - 15)) / 2)

    y, x = np.arange(40) + 0.5, np.arange(60) / 2 + 0.25
    field, levels = ring(y, x), Image.fromarray(np.uint8(np.round(255 * ring(y, x))))
    tifffile.imwrite(tmp_path / "a.tif", field, resolution=(100, 50))
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    tifffile.imwrite(tmp_path / "b.ome.tif", field, metadata=sizes)
    for name in ("c.png", "d.bmp", "e.jpg"):
        levels.save(tmp_path / name, dpi=(200, 100), quality=100)
    (exif := Image.Exif())[274] = 6
    levels.rotate(90, expand=True).save(tmp_path / "f.png", dpi=(100, 200), exif=exif)
    xr.DataArray(field, {"y": y, "x": x}).to_netcdf(tmp_path / "g.nc")
    save_v5(tmp_path / "h.mat", u=field.T, x=x, y=y)
    for path in tmp_path.iterdir():
        patterns, said = read(path)
        assert patterns[0, 0] == pytest.approx(ring(y, np.arange(30) + 0.5), abs=0.02), path
        assert "2 times as high as wide" in said
    found = measure(tmp_path / "b.ome.tif", None)
    assert str(found.pixel) == "0.5 \N{MICRO SIGN}m"
    assert (
        read_mask(np.broadcast_to(x < 10, field.shape), found)[0, 0].tolist() == [1] * 10 + [0] * 20
    )
    with pytest.raises(ValueError, match="x coordinates are not evenly spaced"):
        read_patterns(xr.DataArray(field, {"y": y, "x": x**2}))


def test_other_colour_spaces_give_the_same_colours(tmp_path):
    image = Image.fromarray(rgb := np.uint8(60 + 140 * np.dstack(STACK[:3])))
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    ImageCms.profileToProfile(image, *profiles, outputMode="LAB").save(tmp_path / "lab.tif")
    image.convert("YCbCr").save(tmp_path / "ycbcr.tif")
    tifffile.imwrite(tmp_path / "jpeg.tif", rgb, compression="jpeg", subsampling=(1, 1))
    for path in tmp_path.iterdir():
        assert np.abs(measure(path, None).colours[0].astype(int) - rgb).mean() < 2, path


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_jpegs_blocks_are_turned_with_it(orientation, tmp_path):
    original = Image.fromarray(np.uint8(255 * smooth(37, 50)))
    (exif := Image.Exif())[274] = orientation
    original.save(tmp_path / "a.jpg", quality=20, exif=exif)
    original.save(tmp_path / "a.png", exif=exif)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.png")), float)
    found = measure(tmp_path / "a.jpg", None)
    ours = compress(upright[None] - 128, found.jpeg.table, found.jpeg.lead)[0] + 128
    assert np.abs(np.clip(ours, 0, 255) - 255 * found.patterns[0, 0]).mean() < 0.3


def test_patterns_along_the_last_axis_are_found_or_asked_about():
    last = np.moveaxis(STACK, 0, -1)
    patterns, said = read(last)
    assert patterns == pytest.approx(STACK[:, None]) and "last axis, of 5" in said
    rough = np.random.default_rng(0).random((24, 32, 5))
    with pytest.raises(ValueError, match="first axis or the last.*--axes yxn"):
        read_patterns(rough)
    assert read_patterns(rough, axes="yxn") == pytest.approx(np.moveaxis(rough, 2, 0)[:, None])
    for axes, message in {"yx": "needs 3 letters", "abc": "a letter for each axis"}.items():
        with pytest.raises(ValueError, match=message):
            read_patterns(rough, axes=axes)
    patterns, said = read(RGB / 255)
    assert patterns[0, 0] == pytest.approx(FIELD) and "red, green and blue" in said


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_matlabs_containers(save, tmp_path):
    path, brusselator = tmp_path / "a.mat", models.Brusselator()
    save(path, runs=[{"u": field} for field in STACK])
    assert read_patterns(path) == pytest.approx(STACK[:, None])
    assert read_patterns(path, variable="runs{2}.u") == pytest.approx(STACK[1:2, None])
    save(path, out={"w": STACK[1], "v": STACK[0], "junk": STACK[2]})
    assert read(path, model=brusselator)[0] == pytest.approx(STACK[None, :2])
    assert read_patterns(path, variable="junk,out.w") == pytest.approx(STACK[None, 2:0:-1])
    with pytest.raises(ValueError, match=r"several arrays: .*out\.w"):
        read_patterns(path)
    save(path, gel=FIELD, settings={"kernel": STACK[0]})
    assert read_patterns(path) == pytest.approx(FIELD[None, None])
    save(path, spots=scipy.sparse.csc_array(FIELD > 0.5))
    np.testing.assert_array_equal(read_patterns(path)[0, 0], FIELD > 0.5)


def test_matlabs_objects_are_passed_over(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    def nameless(kind, *values):
        return matrix(kind, element(5, struct.pack("<ii", 1, 400)), element(1, b""), *values)

    names = (element(1, name) for name in (b"title", b"MCOS", b"string"))
    string = matrix(17, *names, nameless(13, element(6, bytes(1600))))
    workspace = nameless(9, element(2, bytes(range(200)) * 2))
    save_v5(path := tmp_path / "a.mat", gel=FIELD)
    head, gel = path.read_bytes()[:128], path.read_bytes()[128:]
    path.write_bytes(head + string + gel + string + workspace)
    assert "gel" in scipy.io.loadmat(path)
    np.testing.assert_array_equal(read_patterns(path)[0, 0], FIELD)
    path.write_bytes(head + string + workspace)
    with pytest.raises(ValueError, match="no numeric array"):
        read_patterns(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdfs_packed_values_and_gaps(engine, tmp_path):
    field = np.where(FIELD > 0.9, np.nan, FIELD)
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -9999}
    dataset = xr.Dataset({"u": (("lat", "lon"), field)})
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"u": packing})
    np.testing.assert_allclose(read_patterns(tmp_path / "a.nc")[0, 0], field, atol=1e-4)


def test_hdf5_cannot_read_another_file(tmp_path):
    FIELD.tofile(other := tmp_path / "private")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", FIELD.shape, "f8", external=[(str(other), 0, FIELD.nbytes)])
    with pytest.raises(ValueError, match="no numeric array"):
        read_patterns(tmp_path / "a.h5")


def test_a_faint_pattern_is_still_one():
    for field in (1e-15 * (FIELD - 0.5), 1 + 1e-6 * FIELD):
        np.testing.assert_array_equal(read_patterns(field)[0, 0], field)


def test_a_fit_says_what_the_reader_did(tmp_path):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    stack = np.stack([stripes((64, 128)) * contrast for contrast in (1, 2, 1.5)])
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, photometric="minisblack", metadata=sizes)
    (problem,) = pose(SQUARE, tmp_path / "a.ome.tif", None, None)
    assert "64x64 square" in " ".join(problem.notes) and "pixel_size" in " ".join(problem.notes)
    assert "only slice 2" in problem.scene.warnings[0]
