import numpy as np
import pytest
from small import spots

from jaxcil._features import contours


def measured(field):
    field, weight = np.float32((field - field.mean()) / field.std()), np.ones(field.shape, "f4")
    found = contours.contours(field, contours.ranks(field, weight), weight)
    return dict(zip(contours.labels(), np.asarray(found), strict=True))


def test_the_contours_of_a_cone_bend_as_circles_do_and_straight_ones_do_not():
    y, x = np.indices((96, 96)) - 47.5
    cone, ramp = measured(-np.hypot(y, x)), measured(y + 0.3 * x)
    for percentile in (40, 63):
        radius = np.sqrt((1 - percentile / 100) * 96**2 / np.pi)
        name = f"bending of the contours at percentile {percentile}"
        assert cone[name] == pytest.approx(-1 / radius, rel=0.05) and abs(ramp[name]) < 1e-3


def test_the_elongation_is_that_of_an_ellipse_at_any_angle():
    y, x = np.indices((96, 96)) - 47.5
    for angle in (0.0, 0.6):
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        found = measured(-np.hypot(along / 0.8, across))[
            "elongation of the contours at percentile 74"
        ]
        assert found**2 == pytest.approx((1 - 0.8**2) / (1 + 0.8**2), rel=0.05)


def test_a_tone_curve_hardly_changes_how_contours_bend():
    field = spots((128, 128), 28)
    plain, bent = measured(field), measured(np.exp(field / field.max()))
    names = [name for name in plain if name.startswith("bending")][3:]
    np.testing.assert_allclose(
        [bent[k] for k in names], [plain[k] for k in names], rtol=0.1, atol=0.01
    )
