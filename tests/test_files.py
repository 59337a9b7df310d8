import struct
import zlib

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

from jaxcil import models, read_patterns
from jaxcil._files.reading import measure


def smooth(*shape, seed=0):
    noise = np.random.default_rng(seed).random(shape)
    field = scipy.ndimage.gaussian_filter(noise, 2, axes=(-2, -1))
    return (field - field.min()) / np.ptp(field)


LEVELS = np.round(255 * smooth(20, 28)).astype(np.uint8)
FIELD, DEEP = LEVELS / 255, LEVELS.astype(np.uint16) * 257
RGB = np.dstack([LEVELS] * 3)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def save_palette(path):
    image = Image.fromarray(255 - LEVELS).convert("P")
    image.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    image.save(path)


def save_rotated(path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(LEVELS)).save(path, exif=exif)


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
    arrays = [np.ma.array(FIELD, mask=hole), np.ma.array(LEVELS, mask=hole), expected]
    for source in [*tmp_path.iterdir(), *arrays, np.ma.array(RGB, mask=np.dstack([hole] * 3))]:
        np.testing.assert_allclose(read_patterns(source), expected, atol=1e-6)


def test_what_a_file_says_of_its_gamma(tmp_path):
    def declared(name, *chunk, **options):
        (info := PngImagePlugin.PngInfo()).add(*chunk or (b"tEXt", b"a\0b"))
        Image.fromarray(RGB).save(tmp_path / name, pnginfo=info, **options)
        return measure(tmp_path / name, None).gamma

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    (exif := Image.Exif()).get_ifd(0x8769)[0xA001] = 1
    tagged = [declared(name, icc_profile=profile) for name in ("a.png", "a.jpg", "a.tif")]
    tagged += [declared("b.png", b"sRGB", b"\0"), declared("b.jpg", exif=exif)]
    assert tagged == pytest.approx([1 / 2.2] * 5, abs=0.01)
    assert declared("c.png", b"gAMA", struct.pack(">I", 80000)) == pytest.approx(0.8)
    assert declared("d.png") is None and declared("d.jpg", icc_profile=profile[:99]) is None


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
    assert read_patterns(stack[0], model=models.MechanoChemical()).shape == (20, 1, 28)
    scipy.io.savemat(tmp_path / "b.mat", {"b": smooth(256, 256)})
    assert read_patterns(tmp_path / "b.mat").shape == (1, 1, 256, 256)


def test_folders_and_globs_come_in_natural_order(tmp_path):
    for number, suffix in ((10, "png"), (2, "PNG"), (1, "png")):
        Image.fromarray(LEVELS // 2 + number).save(tmp_path / f"gel{number}.{suffix}")
    (tmp_path / "._gel1.png").write_text("a resource fork")
    (tmp_path / "notes.md").write_text("notes")
    for source in (tmp_path, tmp_path / "gel*.png"):
        assert (255 * read_patterns(source).min(axis=(1, 2, 3))).round().tolist() == [1, 2, 10]


def huge_png(path):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", 50_000, 50_000, 8, 0, 0, 0, 0)
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", b"") + chunk(b"IEND", b"")
    )


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        )


UNUSABLE = {
    "two.npz": (lambda path: np.savez(path, a=FIELD, b=FIELD), "several arrays.*variable"),
    "nan.npy": (lambda path: np.save(path, np.nan * FIELD), "all NaN"),
    "inf.npy": (lambda path: np.save(path, np.where(FIELD > 0.9, np.inf, FIELD)), "infinite"),
    "blank.png": (lambda path: Image.new("L", (30, 30), 7).save(path), "constant"),
    "pickle.npy": (lambda path: np.save(path, np.array([{}] * 20)), "never loaded"),
    "empty.csv": (lambda path: path.write_text(""), "empty"),
    "hole.csv": (
        lambda path: path.write_text("5,2,3,4\n5,,3,4\n5,2,3,9\n"),
        "line 2 has an empty cell",
    ),
    "error.csv": (lambda path: path.write_text("5,2,3,4\n5,1,3,4\n#DIV/0!,2,3,9\n"), "line 3"),
    "report.pdf": (lambda path: path.write_text("x"), "jaxcil reads"),
    "huge.png": (huge_png, "limit"),
    "huge.npy": (huge_npy, "limit"),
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
