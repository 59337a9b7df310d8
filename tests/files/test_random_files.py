"""Random fields in random formats come back equal. Random damage gives a result or a message."""

import h5py
import numpy as np
import pytest
import scipy.ndimage
import tifffile
import xarray as xr
from PIL import Image
from writers import lines, read, save_v5, save_v73

TRIALS = 60


def fields(rng, n, components):
    """Of grey levels, from white noise to smooth, in any shape from 16 to 40 a side."""
    noise = rng.normal(size=(n, components, *rng.integers(16, 41, 2)))
    made = scipy.ndimage.gaussian_filter(noise, rng.uniform(0, 3), axes=(2, 3))
    return np.round(255 * (made - made.min()) / np.ptp(made)) / 255


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def shuffled(rng, patterns):
    """With its axes in any order, and those of length one dropped."""
    order = [i for i in rng.permutation(4) if patterns.shape[i] > 1]
    axes = "".join("ncyx"[i] for i in order)
    return np.einsum(f"ncyx->{axes}", patterns), axes


def picture(rng, folder):
    patterns = fields(rng, 1, 1)
    suffix = pick(rng, "png", "tif", "bmp", "webp", "gif")
    mode = pick(rng, "L", "RGB") if suffix in ("bmp", "gif") else pick(rng, "L", "RGB", "RGBA")
    image, exif = Image.fromarray(np.uint8(np.round(255 * patterns[0, 0]))), Image.Exif()
    if suffix in ("png", "tif", "webp"):
        exif[274], turn = pick(rng, (1, 0), (3, 180), (6, 90), (8, 270))
        image = image.rotate(turn, expand=True)
    image.convert(mode).save(path := folder / f"a.{suffix}", lossless=True, exif=exif)
    return path, patterns, {}


def microscope(rng, folder):
    patterns, frames = fields(rng, 1, rng.integers(1, 4)), rng.integers(1, 4)
    film = np.concatenate([rng.random((frames - 1, *patterns.shape[1:])), patterns])
    film = pick(rng, np.float32(film), np.uint16(np.round(65535 * film)))
    kind = pick(rng, {"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {})
    packing = {} if "imagej" in kind else {"compression": pick(rng, None, "lzw", "zlib")}
    options = {"photometric": "minisblack", "byteorder": pick(rng, "<", ">")} | kind | packing
    tifffile.imwrite(path := folder / "a.tif", film, metadata={"axes": "TCYX"}, **options)
    return path, patterns, {}


def labelled(rng, folder):
    patterns = fields(rng, pick(rng, 1, 2, 7), rng.integers(1, 4))
    array, axes = shuffled(rng, patterns)
    dims = [{"n": "sample", "c": "species"}.get(letter, letter) for letter in axes]
    if rng.random() < 0.3:
        with h5py.File(path := folder / "a.h5", "w") as file:
            for dim, name in zip(file.create_dataset("a/b", data=array).dims, dims):
                dim.label = name
    else:
        places = {k: 0.3 * np.arange(array.shape[axes.index(k)]) for k in "yx"}
        data = xr.DataArray(array, pick(rng, places, None), dims)
        data.to_netcdf(path := folder / "a.nc", engine=pick(rng, "scipy", "h5netcdf"))
    return path, patterns, {}


def save_bare(rng, folder, array):
    name, save = pick(
        rng,
        ("a.npy", lambda path: np.save(path, pick(rng, np.array, np.asfortranarray)(array))),
        ("a.npz", lambda path: np.savez_compressed(path, u=array, dt=0.1)),
        ("a.mat", lambda path: save_v5(path, rng.random() < 0.5, u=array)),
        ("a.mat", lambda path: save_v5(path, True, run={"dt": 0.1, "u": array})),
        ("a.mat", lambda path: save_v73(path, run={"u": array, "note": "text"})),
    )
    save(folder / name)
    return folder / name


def bare(rng, folder):
    """In the orders that NumPy's and MATLAB's users keep, with nothing to say which."""
    axes = pick(rng, "yx", "cyx", "yxc", "nyx", "yxn", "ncyx", "yxcn", "nyxc", "yxnc")
    patterns = fields(rng, rng.integers(5, 30) if "n" in axes else 1, 1 + ("c" in axes))
    return save_bare(rng, folder, np.einsum(f"ncyx->{axes}", patterns)), patterns, {}


def stated(rng, folder):
    patterns = fields(rng, rng.integers(1, 7), rng.integers(1, 4))
    array, axes = shuffled(rng, patterns)
    return save_bare(rng, folder, array), patterns, {"axes": axes}


def table(rng, field):
    """The rows of one of the layouts."""
    y, x = (pick(rng, 0, -2.5) + 0.25 * np.arange(side) for side in field.shape)
    points = [(b, a, field[i, j]) for i, a in enumerate(y) for j, b in enumerate(x)]
    return pick(
        rng,
        list(field),
        [[f"c{j}" for j in range(len(x))], *field],
        [["", *range(len(x))], *([i, *row] for i, row in enumerate(field))],
        [[f"row{i}", *row] for i, row in enumerate(field)],
        [["", *x], *([a, *row] for a, row in zip(y, field))],
        [["x", "y", "u"], *rng.permutation(points)],
    )


def text_of(rng, field):
    delimiter = pick(rng, ",", ";", "\t", " ", ", ", "|")
    marks = str.maketrans(",.", pick(rng, ",.", ".,", "\N{NO-BREAK SPACE},", "'."))
    form = pick(rng, "{!r}", "{:.9e}", "{:.8f}", "{:,.7f}", "{:+.7f}")

    def cell(value):
        word = (
            form.format(float(value)).translate(marks) if isinstance(value, float) else str(value)
        )
        return f'"{word}"' if delimiter[0] in word or not (word or delimiter.strip()) else word

    body = lines([map(cell, row) for row in table(rng, field)], delimiter)
    title = pick(rng, "", "Gel 3 at 20 \N{DEGREE SIGN}C\n\n", "# made by a script\n", "sep=;\n")
    return title + body + pick(rng, "", "\n\n", "\nEnd of the export\n")


def text(rng, folder):
    patterns = (fields(rng, 1, 1) - pick(rng, 0, 0.5)) * pick(rng, 1, 30, 1e4, 1e7)
    if rng.random() < 0.3:
        patterns[0, 0, rng.integers(1, 15), rng.integers(1, 15)] = np.nan
    content = text_of(rng, patterns[0, 0]).replace("\n", pick(rng, "\n", "\r\n", "\r"))
    encoding = pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    (path := folder / pick(rng, "a.csv", "a.TXT", "a.dat")).write_bytes(content.encode(encoding))
    return path, patterns, {}


@pytest.mark.parametrize("write", [picture, microscope, labelled, bare, stated, text])
def test_a_random_file_comes_back_equal_or_names_the_ambiguity(write, tmp_path):
    asked = 0
    for seed in range(TRIALS):
        path, expected, options = write(np.random.default_rng(seed), tmp_path)
        try:
            patterns, said = read(path, **options)
        except ValueError as error:
            said = str(error)
            assert "--axes" in said, seed
        if write is bare and "--axes" in said:
            asked += 1
        else:
            assert patterns.shape == expected.shape, seed
            np.testing.assert_allclose(patterns, expected, 1e-6, 1e-6, err_msg=str(seed))
    assert asked < TRIALS / 4


def damaged(rng, content, pieces):
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        # Most of the structure is near the start.
        start = int(len(content) * rng.random() ** 3)
        new = pick(rng, rng.bytes(rng.integers(1, 4)), pick(rng, *pieces))
        content[start : start + pick(rng, 0, len(new), len(new), rng.integers(200))] = new
    return content[: pick(rng, None, None, None, rng.integers(len(content) + 1))]


def outcome(path):
    """Patterns that can be fitted, or one line with the file's name and more than a cause."""
    try:
        patterns, said = read(path)
    except ValueError as error:
        assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
        assert ". " in str(error)
        return error
    assert min(patterns.shape[2:]) >= 1 and not np.isinf(patterns).any()
    assert "encountered in" not in said
    return patterns


def test_damaged_text_gives_a_result_or_a_message(tmp_path):
    pieces = [
        b",",
        b";",
        b"\n",
        b"\n\n",
        b'"',
        b"\t",
        b" ",
        b"#",
        b"-",
        b"1e999",
        b"x,y,t\n",
        b"nan",
    ]
    results = []
    for seed in range(10 * TRIALS):
        rng = np.random.default_rng(seed)
        field = fields(rng, 1, 1)[0, 0, : rng.integers(1, 12), : rng.integers(1, 12)]
        (tmp_path / "a.csv").write_bytes(damaged(rng, text_of(rng, field).encode(), pieces))
        results.append(result := outcome(tmp_path / "a.csv"))
        assert getattr(result, "__cause__", None) is None, seed  # nothing failed unforeseen
    assert 0.1 < np.mean([isinstance(result, ValueError) for result in results]) < 0.9


def contents(rng, depth=0):
    kinds = [lambda: rng.random(rng.integers(0, 9, rng.integers(1, 5))), lambda: "text"]
    kinds += [lambda: rng.random((6, 7)), lambda: scipy.sparse.csc_array(rng.random((6, 7)) > 0.5)]
    kinds += [lambda: 1j * rng.random((6, 7))]
    nested = [lambda: [contents(rng, depth + 1) for _ in range(rng.integers(1, 4))]]
    nested += [lambda: {k: contents(rng, depth + 1) for k in rng.choice(list("uvtxy"), 2)}]
    return pick(rng, *kinds, *nested * 2 * (depth < 3))()


def test_odd_and_damaged_matlab_files_give_a_result_or_a_message(tmp_path):
    pieces = [b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\x0e\0\0\0", b"\x01", b"\x02", b"\x05", b"\x08"]
    path, results = tmp_path / "a.mat", []
    for seed in range(10 * TRIALS):
        rng = np.random.default_rng(seed)
        variables = {str(name): contents(rng) for name in rng.choice(list("abt"), 2)}
        if old := rng.random() < 0.8:
            save_v5(path, compressed := rng.random() < 0.5, **variables)
        else:
            save_v73(path, **variables)
        results.append(outcome(path))
        assert getattr(results[-1], "__cause__", None) is None, seed
        if old:  # SciPy trusts the tags of a file that is not compressed, so that is only cut
            content = path.read_bytes()
            body = damaged(rng, content[128:], pieces) if compressed else content[128:-20]
            path.write_bytes(content[:128] + body)
            outcome(path)
    assert 0.1 < np.mean([isinstance(result, ValueError) for result in results]) < 0.9
