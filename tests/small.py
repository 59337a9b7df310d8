"""Models that form patterns in a fraction of a millisecond, and ways to run them elsewhere."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import jaxcil

LINE = jaxcil.models.Brusselator(grid=jaxcil.Grid(48), t_end=30.0)
# A short line has only a handful of different patterns, too few for an eCDF of distances.
LONG = LINE.replace(grid=jaxcil.Grid(192), L=4.0, t_end=15.0, B=7.4)
SQUARE = jaxcil.models.GiererMeinhardt(grid=jaxcil.Grid((32, 32)), L=0.5, t_end=50.0)
QUICK = jaxcil.methods.Emulated(simulations=1500, chains=2, steps=300)
ON_GRID = jaxcil.Observation(continuum=False)
EXACT = jaxcil.Observation(continuum=False, noise=0, blur=0)


class Frozen(jaxcil.models.Model):
    """Its pattern is its initial noise, so the tests are of the statistics alone."""

    components = ("u", "v")
    grid: jaxcil.Grid = jaxcil.Grid((4, 5))
    initial: jaxcil.initial.InitialCondition = jaxcil.initial.GaussianNoise(1.0)

    def rhs(self, y):
        return 0 * y


def waves(shape, length=24, seed=0):
    """Random waves of one length, with unit variance."""
    k = np.hypot(*np.ix_(*map(np.fft.fftfreq, shape))) * length
    white = np.fft.fft2(np.random.default_rng(seed).normal(size=shape))
    field = np.fft.ifft2(white * np.exp(-(((k - 1) / 0.12) ** 2))).real
    return field / field.std()


def stripes(shape, length=24, seed=0):
    return np.tanh(2.5 * waves(shape, length, seed))


def spots(shape, length=24, seed=0):
    """Round ones, on a shaken hexagonal lattice whose rows are `length` apart."""
    rng, (y, x) = np.random.default_rng(seed), np.ix_(*map(np.arange, shape))
    row, column = np.mgrid[-1 : shape[0] // length + 2, -1 : shape[1] // length + 2]
    places = length * np.stack([row, 1.155 * (column + row % 2 / 2)]).reshape(2, -1).T
    places += rng.normal(0, 0.07 * length, places.shape) + rng.uniform(0, length, 2)
    width = 0.3 * length
    return sum(
        np.exp(-(((y - a) / width) ** 2)) * np.exp(-(((x - b) / width) ** 2)) for a, b in places
    )


def start_python(code, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out
