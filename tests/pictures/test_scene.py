"""Finding the pattern, in pictures that Pillow, SciPy and Matplotlib make."""

import darkroom
import impostors
import matplotlib
import numpy as np
import pytest
import scipy.ndimage
from darkroom import unit
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from small import spots, stripes, waves

from jaxcil import Observation
from jaxcil._files.reading import measure
from jaxcil._pictures import pixels
from jaxcil._pictures.finding import Choices, find_scene
from jaxcil._pictures.waves import Content, _may_be_gaussian, content, wavelength, without_shading


def scene(source, **choices):
    return find_scene(measure(source, None), Choices(**choices))


def levels(field):
    return np.round(30 + 190 * unit(field)).astype(np.uint8)


def check(found, field):
    """The correlation of what was recovered with the field, of which it may lack a thin border."""
    shape = found.whole.shape[2:]
    expected = scipy.ndimage.zoom(
        field, np.divide(shape, field.shape), grid_mode=True, mode="reflect"
    )
    return np.corrcoef(found.whole[0, 0][found.seen[0]], expected[found.seen[0]])[0, 1]


@pytest.mark.parametrize("make", [spots, stripes])
@pytest.mark.parametrize("seed", range(4))
def test_a_picture_that_is_all_pattern_is_left_as_it_is(make, seed):
    field, rng = make((200, 200), 24 + 6 * seed, seed), np.random.default_rng(seed)
    assert scene(levels(field)).as_stored
    assert scene(np.asarray(darkroom.photograph(field, rng))).as_stored


def test_a_few_spots_on_a_flat_field_are_neither_a_panel_nor_a_blemish():
    y, x = np.mgrid[-80:80, -80:80]
    assert scene(levels(spots((160, 160), 16) * np.exp(-((np.hypot(x, y) / 40) ** 6)))).as_stored


@pytest.mark.parametrize(
    ("colormap", "suffix", "make"),
    [
        ("jet", "png", stripes),
        ("jet", "jpg", spots),
        ("viridis", "jpg", stripes),
        ("RdBu_r", "png", spots),
        ("gray", "jpg", stripes),
        ("gray_r", "png", spots),
    ],
)
def test_a_figure_gives_its_field(colormap, suffix, make, tmp_path):
    field, figure = make((120, 150)), Figure()
    axes = figure.subplots()
    figure.colorbar(axes.imshow(field, cmap=colormap))
    axes.set(title="activator", xlabel="x", ylabel="y")
    figure.savefig(path := tmp_path / f"figure.{suffix}")
    found, drawn = scene(path), axes.get_window_extent()
    edges = [(side.start, side.stop) for side in found.box]
    np.testing.assert_allclose(edges, [480 - drawn.intervaly[::-1], drawn.intervalx], atol=3)
    assert abs(check(found, field)) > 0.97 and found.seen.mean() > 0.95
    assert found.colormap == (None if "gray" in colormap else colormap.removesuffix("_r"))
    assert not found.warnings


def test_a_label_among_sparse_spots_is_not_taken_for_the_panel():
    picture = Image.fromarray(np.uint8(255 * unit(spots((240, 240), 70) ** 6)))
    ImageDraw.Draw(picture).text((8, 2), "(a) 1", fill=255, font_size=26, stroke_width=1)
    found = scene(np.asarray(picture))
    assert found.whole.shape[2:] == (240, 240) and not found.seen[0, 10:25, 12:30].any()


def test_panels_are_numbered_in_reading_order_even_with_no_margin():
    fields = [levels(stripes((100, 100), 20, seed)) for seed in range(4)]
    montage = np.full((203, 203), 255, np.uint8)
    for field, (y, x) in zip(fields, [(0, 0), (0, 103), (103, 0), (103, 103)]):
        montage[y : y + 100, x : x + 100] = field
    with pytest.raises(ValueError, match="4 panels.*--panel"):
        scene(montage)
    with pytest.raises(ValueError, match="no panel 5"):
        scene(montage, panel=5)
    np.testing.assert_allclose(255 * scene(montage, panel=3).whole[0, 0], fields[2], atol=1e-3)


@pytest.mark.parametrize("make", [spots, stripes])
@pytest.mark.parametrize("bench", [10, 245])
def test_a_dish_gives_its_gel_without_the_rim_or_what_lies_on_it(make, bench):
    y, x = np.mgrid[:300, :340]
    radius, bubble = np.hypot(y - 155, x - 180), np.hypot(y - 110, x - 140)
    marks = Image.new("1", (340, 300))
    ImageDraw.Draw(marks).rectangle([150, 230, 210, 235], fill=1)
    ImageDraw.Draw(marks).text((160, 212), "10 mm", fill=1, font_size=14)
    ImageDraw.Draw(marks).text((3, 3), "day 3", fill=1, font_size=14)
    marks, glare = np.asarray(marks), 400 * np.exp(-((np.hypot(y - 140, x - 230) / 9) ** 2))
    gel = np.where(np.abs(bubble - 8) < 1.5, 0, 0.85 * levels(make(y.shape, 28)) + glare)
    picture = np.select([marks, radius < 125, radius < 135], [255, gel, 255 - bench], bench)
    picture = scipy.ndimage.gaussian_filter(picture, 0.7)
    picture += np.random.default_rng(0).normal(0, 2, y.shape)
    found = scene(picture.clip(0, 255).astype(np.uint8))
    taken = np.zeros(y.shape, bool)
    taken[found.box] = found.seen[0]
    assert not taken[(radius > 125) | (glare > 200) | marks & (y >= 230)].any()
    # Where a thin line is as dark or as bright as the pattern under it, a little may stay.
    assert taken[bubble < 9].mean() < 0.03 and taken[marks].mean() < 0.03
    assert taken[radius < 125].mean() > 0.78 and not found.fills_its_frame


def test_a_named_map_is_undone_and_unknown_folding_colours_get_a_warning():
    field = unit(waves((96, 96)))
    tinted = np.uint8(255 * (0.2 + 0.6 * field[..., None]) * [1, 0.8, 0.5])
    folded = np.uint8(
        255 * np.dstack([field, 0.3 + (field - 0.5) ** 2, 1 - field] * np.c_[0.4:1:3j][..., None])
    )
    assert not scene(tinted).warnings and check(scene(tinted), field) > 0.999
    assert "folds" in scene(folded).warnings[0]
    assert "not those of viridis" in scene(folded, colormap="viridis").warnings[0]
    reverse = matplotlib.colormaps["turbo_r"](field, bytes=True)
    np.testing.assert_allclose(scene(reverse, colormap="turbo_r").whole[0, 0], field, atol=0.01)
    assert scene(reverse, colormap="gray").as_stored
    with pytest.raises(ValueError, match='"viridis"'):
        Observation(colormap="Virdis")


def test_a_mask_may_be_an_array_a_picture_or_a_stencil(tmp_path):
    field, (y, x) = spots((90, 120)), np.mgrid[:90, :120]
    mask = np.hypot(y - 45, x - 60) < 40
    Image.fromarray(mask).save(tmp_path / "white.png")
    Image.fromarray(np.uint8(np.dstack([0 * mask, 255 * mask]))).save(tmp_path / "stencil.png")
    np.save(tmp_path / "mask.npy", mask)
    scenes = [scene(field, mask=m) for m in (mask, mask.tolist(), *tmp_path.iterdir())]
    scenes += [scene(np.where(mask, field, np.nan)), scene(levels(field), mask=mask)]
    for found in scenes:
        np.testing.assert_array_equal(found.seen[0], mask[6:85, 21:100])
    for wrong, cause in {"90x120": mask.T, "leaves nothing": mask & False}.items():
        with pytest.raises(ValueError, match=wrong):
            scene(field, mask=cause)


def test_a_hole_is_filled_with_its_mirror_image():
    seen = np.arange(10) >= 3
    assert pixels.filled(np.arange(10), seen).tolist() == [5, 4, 3, 3, 4, 5, 6, 7, 8, 9]


@pytest.mark.parametrize("kind", ["noise", "shading", "vignette", "clouds"])
def test_a_picture_with_no_pattern_is_refused(kind):
    y, x = np.mgrid[-1:1:200j, -1:1:200j]
    noise = np.random.default_rng(1).normal(size=y.shape)
    field = {
        "noise": noise,
        "shading": x + y / 2,
        "vignette": 1 / (1 + 0.4 * (x**2 + y**2)) ** 2 + 0.01 * noise,
        "clouds": scipy.ndimage.gaussian_filter(noise, 3),
    }[kind]
    with pytest.raises(ValueError, match="no pattern"):
        scene(levels(field))


def test_a_labyrinth_of_few_waves_is_told_from_blotches_of_its_size():
    rng, shape = np.random.default_rng(0), (64, 64)
    labyrinths = [darkroom.photograph(stripes(shape, 23, seed), rng) for seed in range(100)]
    assert {content(np.asarray(each, float)) for each in labyrinths} == {Content.PATTERN}
    blotches = scipy.ndimage.gaussian_filter(rng.normal(size=(100, *shape)), (0, 3, 3))
    assert sum(_may_be_gaussian(without_shading(each), 6) for each in blotches) >= 95


def test_a_wide_view_is_tiled_and_its_drift_is_told():
    field = stripes((480, 600), 12)
    found = scene(levels(field), nodes=64, whole_up_to=1.65)
    assert max(found.patterns.shape[2:]) < 7.5 * 12 and found.patterns.size > 0.97 * field.size
    for tile, box in zip(found.patterns, found.tiles):
        np.testing.assert_array_equal(tile, found.whole[0][:, *box])
    y, x = np.mgrid[:400, :500]
    drifting = scipy.ndimage.map_coordinates(field, [y * (0.9 + x / 2500), x * (0.9 + x / 5000)])
    (warning,) = scene(levels(drifting), nodes=64, whole_up_to=1.65).warnings
    assert not found.warnings and 15 < int(warning.split("about ")[1].split("%")[0]) < 30


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize("length", [50, 70, 95])
def test_the_spots_of_a_black_and_white_map_are_not_panels(length, suffix, tmp_path):
    dark = unit(spots((300, 300), length)) < 0.45
    Image.fromarray(np.uint8(255 * dark)).save(path := tmp_path / f"map.{suffix}")
    found = scene(path)
    assert found.whole.shape[2:] == (300, 300) and found.seen.mean() > 0.95


@pytest.mark.parametrize(("make", "length"), [(stripes, 13), (spots, 20), (stripes, 30)])
def test_a_whole_fish_gives_its_skin_and_a_region_gives_a_part_of_that(make, length):
    picture, flank = impostors.fish(make((700, 1200), length), np.random.default_rng(length))
    whole, part = (scene(np.asarray(picture), region=r) for r in (None, (450, 260, 750, 440)))
    taken = np.zeros(flank.shape, bool)
    taken[whole.box] = whole.seen[0]
    assert flank[taken].mean() > 0.97 and taken[flank].mean() > 0.4
    assert "fine texture" in " ".join(whole.notes) and not whole.warnings
    assert 260 <= part.box[0].start < part.box[0].stop <= 440 and part.side > 200
    for found in (whole, part):
        assert wavelength(found.whole) / found.zoom == pytest.approx(length, rel=0.1)


def test_scales_all_over_a_coarse_pattern_are_not_taken_for_it():
    field = stripes((400, 400), 110) + 0.4 * spots((400, 400), 10)
    assert scene(levels(field)).as_stored


def test_a_region_is_x_then_y_and_must_lie_in_the_picture():
    field = waves((60, 90), 12)
    np.testing.assert_array_equal(
        scene(field, region=(10, 5, 80, 45)).whole[0, 0], field[5:45, 10:80]
    )
    with pytest.raises(ValueError, match="90 wide and 60 high"):
        scene(field, region=(0, 0, 60, 90))
    for wrong in [(0, 0, 9), (9, 0, 3, 9), (-1, 0, 9, 9), "0,0,9,9"]:
        with pytest.raises(ValueError, match="x0, y0, x1, y1"):
            Observation(region=wrong)


@pytest.mark.parametrize("quality", [50, 75, 95])
@pytest.mark.parametrize("tint", [1, [1, 0.85, 0.6]])
def test_an_empty_well_is_blank_as_a_jpeg_too_and_a_faint_pattern_is_not(quality, tint, tmp_path):
    def saved(light, noise):
        values = np.multiply.outer(light, tint)
        values = values + np.random.default_rng(0).normal(0, noise, values.shape)
        Image.fromarray(np.uint8(values.round())).save(tmp_path / "well.jpg", quality=quality)
        return tmp_path / "well.jpg"

    y, x = np.indices((200, 200)) / 200 - 0.4
    lamp = 190 - 80 * (x**2 + y**2)
    for noise in (1, 2.5, 6):
        with pytest.raises(ValueError, match="no pattern to fit"):
            scene(saved(lamp, noise))
        found = scene(saved(lamp + 5 * stripes((200, 200)), noise)).whole[0, 0]
        assert wavelength(without_shading(found)[None, None]) == pytest.approx(24, rel=0.1)
