import darkroom
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from small import spots, stripes

from jaxcil._files.reading import measure
from jaxcil._pictures.finding import Choices, find_scene
from jaxcil._pictures.repeats import representatives


def scene(source, **choices):
    return find_scene(measure(source, None), Choices(**choices))


def levels(field):
    return np.uint8(30 + 190 * darkroom.unit(field))


@pytest.mark.parametrize("make", [spots, stripes])
def test_twenty_shifted_exposures_are_one_specimen_beside_two_others(make):
    rng, gel = np.random.default_rng(0), make((190, 190))
    exposures = [
        np.array(darkroom.exposed(0.1 + darkroom.unit(gel[y : y + 170, x : x + 170]), rng))
        for y, x in rng.integers(0, 16, (20, 2))
    ]
    found = scene(exposures)
    assert len(found.whole) == 1 and "20 patterns show only 1 specimen" in found.warnings[0]
    others = [levels(make((170, 170), seed=seed)) for seed in (1, 2)]
    assert len(scene([others[0], *exposures, others[1]]).whole) == 3


@pytest.mark.parametrize("make", [spots, stripes])
def test_specimens_that_share_a_lattice_a_lamp_and_a_scale_bar_all_count(make):
    lamp = np.linspace(0.6, 1, 150) * np.ones((150, 1))
    pictures = np.uint8([levels(make((150, 150), seed=seed)) * lamp for seed in range(30)])
    pictures[:, 130:135, 20:70] = 255
    found = scene(list(pictures))
    assert len(found.whole) == 30 and not found.warnings


def test_a_jpeg_is_its_tiff_also_when_smaller_and_inverted(tmp_path):
    gel = Image.fromarray(levels(stripes((240, 300))))
    gel.save(tmp_path / "gel.tif")
    gel.save(tmp_path / "gel.jpg", quality=40)
    assert len(scene(tmp_path).whole) == 1
    small, other = 255 - np.array(gel.resize((150, 120))), levels(stripes((240, 300), seed=1))
    prints = [scene(each).prints()[0] for each in (np.array(gel), other, small)]
    first, second, third = representatives(prints)
    assert first == third != second


def test_of_colour_planes_that_come_first_a_clear_one_is_taken():
    gel, noise = stripes((128, 128)), np.random.default_rng(0).normal(0, 0.02, (3, 128, 128))
    planes = 0.5 + np.multiply.outer([0.3, 0.4, 0.1], gel) + noise
    np.testing.assert_allclose(scene(planes).whole[:, 0], planes[1:2])


def test_a_film_gives_its_last_frame_however_short_or_long():
    start, end = stripes((96, 96), 16), stripes((96, 96), 16, seed=1)
    for times in (np.linspace(0.8, 1, 3), np.linspace(0, 1, 12)):
        film = np.multiply.outer(1 - times, start) + np.multiply.outer(times, end)
        found = scene(film)
        np.testing.assert_allclose(found.whole[:, 0], film[-1:])
        assert f"these were taken: {len(film)}." in found.warnings[0]


@pytest.mark.parametrize(
    "axis", [{"hours": np.arange(3)}, {"taken": np.arange(3).astype("datetime64[D]")}]
)
def test_a_time_axis_is_known_by_its_unit_or_its_dates(axis):
    frames = np.stack([stripes((48, 48), 12, seed) for seed in range(3)])
    found = measure(xr.DataArray(frames, axis, (*axis, "y", "x")), None)
    np.testing.assert_allclose(found.patterns[:, 0], frames[-1:])


def test_patterns_of_a_model_that_leaves_nothing_to_chance_all_count():
    twins = np.stack([stripes((96, 96), 16)] * 3)
    assert len(scene(twins, varied=False).whole) == 3 and len(scene(twins).whole) == 1
