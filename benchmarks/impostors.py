"""Pictures that no PDE made, or in which the pattern is hard to find. None of jaxcil is used."""

import darkroom
import numpy as np
import scipy.ndimage


def plantation(rng, size=200):
    """Ragged crowns of unequal size on a perfect lattice, of squares or of triangles."""
    spacing, angle = size / rng.uniform(5, 10), rng.uniform(0, np.pi)
    sides = angle + np.array([0, rng.choice([np.pi / 2, np.pi / 3])])
    basis = spacing * np.array([np.cos(sides), np.sin(sides)])
    trees = basis @ (np.mgrid[-20:21, -20:21].reshape(2, -1) + rng.random((2, 1)))
    pixels = np.indices((size, size)).reshape(2, -1).T
    distance, tree = scipy.spatial.KDTree(trees.T).query(pixels)
    radius = rng.uniform(0.22, 0.33) * spacing * rng.lognormal(0, 0.12, trees.shape[1])[tree]
    ragged = scipy.ndimage.gaussian_filter(rng.normal(size=(size, size)), spacing / 12)
    crowns = (distance / radius).reshape(size, size) < 1 + 0.25 * ragged / ragged.std()
    return darkroom.exposed(0.8 - 0.5 * crowns, rng)


def smoothed_noise(rng, size=200):
    field = scipy.ndimage.gaussian_filter(rng.normal(size=(size, size)), rng.uniform(3, 7))
    return darkroom.exposed(darkroom.light_from(field, rng), rng)


def fish(skin, rng, shape=(700, 1200)):
    """A shaded body with a plain head and tail, before uneven water; and where its `skin` shows."""
    y, x = (np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2) / shape[1]
    roundness = 1 - (x / 0.36) ** 2 - (y / rng.uniform(0.11, 0.18)) ** 2
    tail = (x > 0.3) & (x < 0.46) & (np.abs(y) < 0.7 * (x - 0.3))
    water = scipy.ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(10, 40))
    water = rng.choice([0.1, 0.9]) + rng.uniform(0, 0.04) * water / water.std()
    flank = (roundness > 0) & (x > -0.24)
    body = (0.3 + 0.3 * np.sqrt(np.abs(roundness)) + y) * (
        1 + 0.5 * flank * (darkroom.unit(skin) - 0.5)
    )
    eye = np.hypot(x + 0.29, y + 0.02) < 0.015
    light = np.select([eye, roundness > 0, tail], [0.02, body, 0.4], water)
    return darkroom.exposed(light.clip(0, 1), rng), flank
