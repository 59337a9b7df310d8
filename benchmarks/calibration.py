"""Coverage of the default method, with truths from all of the prior that forms patterns.

Usage: calibration.py [fits per model and data size] [first seed]
"""

import sys

from harness import LINES, TURING, case, fits_table, name, scaled, score

import jaxcil

SIZES = {"1 scaled": (1, scaled), "50 raw": (50, None)}


def fit(model, size, seed):
    patterns, measure = SIZES[size]
    done = jaxcil.calibrate(model, 1, patterns=patterns, measure=measure, key=seed, progress=False)
    return score(done.fits[0], done.truths[0])


if __name__ == "__main__":
    repeats, first = [*map(int, sys.argv[1:]), *(6, 0)[len(sys.argv) - 1 :]]
    cells = [(model, size) for model in (*TURING, *LINES) for size in SIZES]
    groups = {f"{name(model)}, {size}": [] for model, size in cells}
    for i in range(repeats):
        for c, (model, size) in enumerate(cells):
            seed = first + 10 * i + c
            label = f"calibration/{name(model)}-{size.split()[0]}-{seed}"
            groups[f"{name(model)}, {size}"].append(case(label, lambda: fit(model, size, seed)))
    fits_table(groups)
