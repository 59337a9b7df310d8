import dataclasses

import numpy as np
import pytest
from darkroom import unit
from small import LINE, ON_GRID, QUICK

import jaxcil
from jaxcil._emulation.dependence import Dependence, neighbour_correlation


def test_the_correlation_of_neighbours():
    rng, places = np.random.default_rng(0), np.indices((20, 20)).reshape(2, -1).T
    steps = np.abs(places[:, None] - places).sum(axis=2)
    rows = np.linalg.cholesky(0.5**steps) @ rng.normal(size=(400, 30))
    assert neighbour_correlation(rows, steps == 1) == pytest.approx(0.5, abs=0.04)
    tiles = Dependence(400, np.column_stack([np.zeros(400), places]))
    assert tiles._averaged(rows) == pytest.approx(np.mean(0.5**steps), rel=0.25)


def test_a_shared_camera_does_not_average_out():
    """Forty pictures with one unknown gamma know little more of it than one does."""
    made = jaxcil.simulate(LINE.replace(B=7.5), 40).patterns[:, :1]
    data = np.stack([(0.002 + 0.998 * unit(x)) ** 0.6 for x in made])
    data = np.stack([unit(x) for x in data])
    fits = [
        jaxcil.infer(
            LINE,
            data,
            prior={"B": (6.5, 9)},
            observation=dataclasses.replace(ON_GRID, gamma=gamma),
            method=QUICK,
            progress=False,
        )
        for gamma in (0.6, (0.4, 1.3))
    ]
    pinned, unknown = (fit.samples["B"] for fit in fits)
    assert all(abs(draws.mean() - 7.5) < 3 * draws.std() for draws in (pinned, unknown))
    assert unknown.std() > 1.3 * pinned.std() and all(fit.p_value > 0.01 for fit in fits)
