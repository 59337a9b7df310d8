"""What a fit with simulations of its own takes as unknown."""

import numpy as np
import pytest
import reference
from darkroom import unit
from small import LINE, spots

import jaxcil
from jaxcil import Observation, models
from jaxcil._problem.linear_theory import fastest_waves
from jaxcil._problem.problem import pose
from jaxcil._problem.ranges import points_of

MODEL = models.GiererMeinhardt()
PICTURE = np.uint8(250 * unit(spots((90, 90), 20)))
ALL = {"side", "age", "disorder", "disorder_length"}


def unknown(data, model=MODEL, prior=None, **stated):
    names = pose(model, data, prior, Observation(**stated))[-1].transform.names
    return {name.split(".")[1] for name in names if name.startswith("specimen.")}


def test_a_picture_leaves_open_whatever_is_not_stated_or_fitted():
    assert unknown(PICTURE) == ALL == unknown(PICTURE, age=(20, 30), disorder=(0, 0.1))
    assert unknown(PICTURE, side=2, age=30, disorder=0) == set()
    assert unknown(PICTURE, prior={"L": None, "t_end": (9, 99)}) == set()
    (problem,) = pose(MODEL, PICTURE, None, Observation(side=2, age=30, disorder=0.25))
    assert (problem.model.L, problem.model.t_end) == (2, 30)
    assert problem.simulator.disorder.strength({}) == 0.25


@pytest.mark.parametrize("seed", range(3))
def test_an_array_is_the_whole_domain_only_if_it_ends_at_walls(seed):
    rng, equations = (
        np.random.default_rng(seed),
        reference.gierer_meinhardt()._replace(t_end=40.0, mesh=64),
    )
    field = reference.pattern(equations, (128, 128), rng)[0]
    noisy = field + rng.normal(0, 0.004 * np.ptp(field), field.shape)
    assert unknown(field) == unknown(noisy) == unknown(field[::2, ::2]) == set()
    for edge in (7, 13, 19):
        assert (
            unknown(field[edge:-edge, edge:-edge]) == unknown(noisy[edge:-edge, edge:-edge]) == ALL
        )


def test_an_array_for_a_periodic_model_is_the_whole_domain_only_if_it_wraps_round():
    model, wave = models.SwiftHohenberg(), np.cos(np.arange(100) * 2 * np.pi * 0.08 + 1)
    field = np.add.outer(wave, 0.7 * wave)
    assert unknown(field, model) == set() and "side" in unknown(field[:80, :80], model)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"side": 1, "pixel_size": 1}, "both give the scale"),
        ({"side": (1, 2)}, "positive number"),
        ({"age": 0}, "above 0"),
        ({"disorder": 2}, "up to 0.6"),
        ({"age": 9, "prior": {"t_end": (1, 2)}}, "t_end cannot be fitted"),
        ({"side": 9, "prior": {"L": (1, 2)}}, "L cannot be fitted"),
    ],
)
def test_what_cannot_be_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        unknown(PICTURE, **options)


def test_a_line_has_no_disorder():
    with pytest.raises(ValueError, match="2-D model"):
        unknown(jaxcil.simulate(LINE).patterns, LINE, disorder=0.1)


def test_rounding_in_a_tiny_domain_is_no_growing_wave():
    model = models.Klausmeier()
    lengths = fastest_waves(model, points_of(model.default_prior, 32)).wavelength
    assert 10 < np.nanmin(lengths) < np.nanmax(lengths) < 40 and np.isnan(lengths).any()
