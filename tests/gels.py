"""Gierer-Meinhardt specimens from the reference solver, and the darkroom's pictures of them."""

import functools

import darkroom
import numpy as np
import reference
from PIL import Image

AGE = 70.0


@functools.cache
def field(mu_v=0.55, seed=0):
    equations = reference.gierer_meinhardt(mu_v=mu_v)._replace(t_end=AGE, mesh=64)
    return reference.pattern(equations, (160, 160), np.random.default_rng(seed))[0]


def photograph(*truth, exposure=0):
    """Each `exposure` has a camera of its own."""
    return np.array(darkroom.photograph(field(*truth), np.random.default_rng(exposure)))


def picture(values, seed=0):
    """All have the same camera."""
    rig = darkroom.Rig(0, np.random.default_rng(seed))
    return darkroom.exposed(0.1 + 0.9 * darkroom.unit(values), rig)


@functools.cache
def flank(rise):
    """Four units wide and two high, with mu_v rising by that factor to the right."""
    rates = 0.42 * rise ** np.linspace(0, 1, 257)
    equations = reference.gierer_meinhardt(mu_v=rates)._replace(t_end=AGE)
    noise = np.random.default_rng(0).uniform(0, 0.01, (2, 129, 257))
    end = reference.evolve(equations, np.array([1 / rates, 1 / rates**2])[:, None] + noise, (2, 4))
    return np.array(picture(np.array(Image.fromarray(end[0]).resize((640, 320), 3))))


def holds(found, name="mu_v", truth=0.55):
    draws = found.samples[name]
    return abs(draws.mean() - truth) < 3 * draws.std() < 0.7 * truth and found.p_value > 0.01
