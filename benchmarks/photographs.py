"""Fits to photographs of the model's own grid, made with SciPy and Pillow. Only that is stated.

Usage: photographs.py [number] [first seed]
"""

import sys

import numpy as np
import scipy.ndimage
from harness import ON_GRID, TURING, WORK, case, fits_table, name, near_defaults, scaled, score
from PIL import Image

import jaxcil


def fit(model, seed):
    rng = np.random.default_rng([2, seed])
    truth, pattern = near_defaults(model, rng)
    blur, noise = rng.uniform(0, 1), rng.uniform(0, 0.03)
    inverted, jpeg = rng.random(2) < 0.4
    picture = scipy.ndimage.gaussian_filter(scaled(pattern)[0, 0], blur)
    picture += rng.normal(0, noise, picture.shape)
    # Half are exposed so that the noise clips at black and white.
    picture = np.clip(picture, 0, 1) if rng.random() < 0.5 else 0.12 + 0.76 * picture
    path = WORK / "photographs" / f"{seed}.{'jpg' if jpeg else 'png'}"
    path.parent.mkdir(parents=True, exist_ok=True)
    levels = np.round(255 * (1 - picture if inverted else picture)).astype(np.uint8)
    Image.fromarray(levels).save(path, quality=int(rng.integers(75, 96)))
    camera = {"blur": blur, "noise": noise, "inverted": bool(inverted), "jpeg": bool(jpeg)}
    fitted = jaxcil.infer(model, path, observation=ON_GRID, key=seed, progress=False)
    return score(fitted, truth) | {"camera": camera}


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *(20, 0)[len(sys.argv) - 1 :]]
    groups = {}
    for seed in range(first, first + count):
        model = TURING[(1, 0, 1, 2)[seed % 4]]
        result = case(f"photographs/{seed}", lambda: fit(model, seed))
        groups.setdefault(name(model), []).append(result)
    fits_table(groups)
