"""Folders as they really are."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from PIL import Image
from writers import read, smooth

from jaxcil import Observation, read_patterns
from jaxcil._files import reading
from jaxcil._files.listing import listing_of
from jaxcil._pictures.finding import Choices, find_scene
from jaxcil._pictures.waves import wavelength
from jaxcil._workflows.columns import Columns
from jaxcil._workflows.studies import _in_proportion

LEVELS = np.uint8(255 * smooth(20, 28))


def labyrinth(seed, shape=(160, 160), length=20):
    waves = np.hypot(*np.ix_(*map(np.fft.fftfreq, shape))) * length
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=shape))
    field = np.fft.ifft2(noise * np.exp(-((8 * (waves - 1)) ** 2))).real
    return np.uint8(128 + 100 * np.tanh(field / field.std()))


def save(folder, **pictures):
    for name, pixels in pictures.items():
        Image.fromarray(pixels).save(folder / f"{name}.png")


def scene(folder, **stated):
    return find_scene(
        reading.measure(folder, None), Choices.of(Observation(**stated), 64)._replace(nodes=None)
    )


def lengths(found):
    return [wavelength(pattern[None]) for pattern in found.whole]


def test_folders_and_globs_come_in_natural_order(tmp_path):
    for number, suffix in ((10, "png"), (2, "PNG"), (1, "png")):
        Image.fromarray(LEVELS // 2 + number).save(tmp_path / f"gel{number}.{suffix}")
    (tmp_path / "._gel1.png").write_text("a resource fork")
    for source in (tmp_path, tmp_path / "gel*.png"):
        assert (255 * read_patterns(source).min(axis=(1, 2, 3))).round().tolist() == [1, 2, 10]


def test_all_that_is_no_pattern_is_left_out_and_named(tmp_path):
    save(tmp_path, gel=LEVELS, map=LEVELS[::-1], gel_mask=LEVELS > 99, blank=0 * LEVELS)
    np.savetxt(tmp_path / "scan.csv", LEVELS / 255, delimiter=",")
    matplotlib.figure.Figure().savefig(tmp_path / "fit.png")
    for name in ("gel.jpg", "film.gif"):
        Image.fromarray(LEVELS).save(tmp_path / name)
    for name in ("notes.txt", "protocol.txt", "report.pdf", "film.mp4", "fit.nc"):
        (tmp_path / name).write_text("Gel 3, of 3 May\n")
    columns = [f"{a}{b}" for a in ("Area", "Angle", "Major", "Feret") for b in "ABCDEFG"]
    pd.DataFrame(LEVELS, columns=columns).to_csv(tmp_path / "Results.csv")
    (tmp_path / "old").mkdir()
    patterns, said = read(tmp_path)
    assert patterns[:, 0] == pytest.approx(np.stack([LEVELS, LEVELS[::-1], LEVELS]) / 255)
    left = {path.name for path in tmp_path.iterdir()} - {"gel.png", "map.png", "scan.csv"}
    assert all(name in said for name in left) and "protocol.txt (it holds no row of" in said
    patterns, said = read(sorted(tmp_path.glob("*.png")))
    assert len(patterns) == 2 and "fit.png, gel_mask.png" in said
    assert len(read_patterns(tmp_path / "gel_mask.png")) == 1


def test_masks_are_the_patterns_if_nothing_else_is(tmp_path):
    save(tmp_path, a_mask=LEVELS > 99, b_mask=LEVELS > 120)
    (tmp_path / "notes.txt").write_text("Thresholded\n")
    assert len(read(tmp_path)[0]) == 2


@pytest.mark.parametrize("suffix", [".png", ".npy", ".csv"])
def test_folders_of_masks_and_of_results_are_no_groups(tmp_path, suffix):
    write = {".png": Image.fromarray(LEVELS).save, ".npy": lambda path: np.save(path, LEVELS)}
    for name in ("wild", "mutant", "Masks", "jaxcil-study"):
        (tmp_path / name).mkdir()
    for name in ("wild", "mutant"):
        write.get(suffix, lambda path: np.savetxt(path, LEVELS))(tmp_path / name / f"a{suffix}")
    save(tmp_path / "Masks", a=LEVELS > 128)
    save(tmp_path, mask=LEVELS > 128)
    matplotlib.figure.Figure().savefig(tmp_path / "jaxcil-study" / "effects.png")
    (tmp_path / "jaxcil-study" / "specimens.csv").write_text("file,A,B\na,1,2\nb,3,5\n")
    listing = listing_of(tmp_path)
    assert listing.table["folder"].tolist() == ["mutant", "wild"]
    assert listing.notes == ("these files were left out: jaxcil-study/, mask.png, Masks/",)


def test_folders_of_masks_are_the_groups_if_nothing_else_is(tmp_path):
    for name in ("wild_masks", "mutant_masks"):
        (tmp_path / name).mkdir()
        save(tmp_path / name, a=LEVELS > 128)
    (tmp_path / "jaxcil-study").mkdir()
    (tmp_path / "jaxcil-study" / "specimens.csv").write_text("file,A,B\na,1,2\nb,3,5\n")
    assert listing_of(tmp_path).table["folder"].tolist() == ["mutant_masks", "wild_masks"]


def test_a_glob_passes_over_a_folder_of_masks_unless_that_is_all(tmp_path):
    (tmp_path / "masks").mkdir()
    save(tmp_path, a=LEVELS)
    save(tmp_path / "masks", a=LEVELS > 128, b=LEVELS > 100, b_mask=LEVELS > 50)
    with pytest.warns(match="masks/"):
        np.testing.assert_allclose(read_patterns(tmp_path / "**/*.png"), [[LEVELS / 255]], 1e-6)
    with pytest.warns(match="b_mask.png"):
        assert len(read_patterns(tmp_path / "masks")) == 2


def test_a_picture_without_a_pattern_is_named_and_the_rest_are_taken(tmp_path):
    noise = np.random.default_rng(0).integers(100, 140, (160, 160), np.uint8)
    save(tmp_path, a=noise, b=labyrinth(1), c=labyrinth(2), d=labyrinth(2) // 2)
    found = scene(tmp_path)
    assert len(found.whole) == 2 and found.source.files[0].endswith("b.png")
    assert found.source.name.endswith("b.png (and 1 more)")
    assert found.warnings[0].endswith("a.png.") and found.warnings[1].endswith("d.png.")
    save(tmp_path, b=noise.T)
    with pytest.raises(ValueError, match=r"a\.png has no pattern"):
        scene([tmp_path / "a.png", tmp_path / "b.png"])


def test_large_pictures_are_read_one_at_a_time_to_the_same_scene(tmp_path, monkeypatch):
    save(tmp_path, a=labyrinth(0), b=labyrinth(1), c=labyrinth(0), d=labyrinth(2))
    held = scene(tmp_path, region=(0, 10, 150, 160))
    monkeypatch.setattr(reading, "_MOST_HELD", 50_000)
    assert len(reading.measure(tmp_path, None).patterns) == 1 and len(read_patterns(tmp_path)) == 4
    apart = scene(tmp_path, region=(0, 10, 150, 160))
    assert np.array_equal(held.whole, apart.whole) and len(held.whole) == 3
    assert np.array_equal(held.overview(), apart.overview()) and held.warnings == apart.warnings
    save(tmp_path, **dict.fromkeys("abc", 0 * labyrinth(0)))
    assert reading.measure(tmp_path, None).patterns[0, 0] == pytest.approx(labyrinth(2) / 255)
    pairs = np.reshape([labyrinth(seed) for seed in range(4)], (2, 2, 160, 160))
    tifffile.imwrite(path := tmp_path / "pairs.tif", pairs, photometric="minisblack")
    assert reading.measure([path] * 2, None).patterns[2:] == pytest.approx(pairs / 255)


def test_pictures_of_mixed_sizes_are_matched_by_what_is_known_of_their_scale(tmp_path):
    save(tmp_path, a=labyrinth(0, (240, 240), 30), b=labyrinth(1, (160, 160), 16))
    patterns, said = read(tmp_path)
    assert np.isnan(patterns).sum(axis=(1, 2, 3)).tolist() == [0, 240**2 - 160**2] and "NaN" in said
    assert lengths(scene(tmp_path)) == pytest.approx([16, 16], rel=0.06)
    assert lengths(by_side := scene(tmp_path, side=1.0)) == pytest.approx([20, 16], rel=0.06)
    assert lengths(by_pixel := scene(tmp_path, pixel_size=0.1)) == pytest.approx([30, 16], rel=0.06)
    assert (by_side.side, by_pixel.side) == (240, 160)
    save(tmp_path, b=labyrinth(1, (160, 120), 16))
    assert scene(tmp_path, side=1.0).side == 240
    save(tmp_path, a=labyrinth(0, (180, 240), 30))
    with pytest.raises(ValueError, match="one `side` cannot hold for all"):
        scene(tmp_path, side=1.0)


def test_files_keep_their_own_pixel_sizes(tmp_path):
    for name, length, side, unit in ("a", 32, 0.25, "mm"), ("b", 16, 500, "micron"):
        options = {"imagej": True, "resolution": (1 / side,) * 2, "metadata": {"unit": unit}}
        tifffile.imwrite(tmp_path / f"{name}.tif", labyrinth(length, (256, 256), length), **options)
    found = scene(tmp_path, pixel_size=0.5)
    assert lengths(found) == pytest.approx([16, 16], rel=0.06) and found.side == 128
    assert "largest, 500 micron" in found.warnings[0]
    assert np.isfinite(read(tmp_path)[0]).sum(axis=(1, 2, 3)).tolist() == [128**2, 256**2]
    with pytest.raises(ValueError, match="are 0.01, and those of another file 1. Check"):
        read_patterns(
            [xr.DataArray(LEVELS, {"y": k * np.r_[:20], "x": k * np.r_[:28]}) for k in (1, 0.01)]
        )
    listing, given = listing_of(tmp_path), Observation(pixel_size=0.5)
    columns = _in_proportion(Columns.of(listing, None, given), listing, given)
    assert [each.pixel_size for each in columns.observations] == pytest.approx([0.25, 0.5])
