"""Errors from one min-max scaled pattern that was made on the model's own grid.

Truths are within 20% of the defaults, and the fit must find out that the grid made the data.
Usage: one_pattern.py [fits per model]
"""

import sys

import numpy as np
from harness import TURING, case, fits_table, name, near_defaults, scaled, score

import jaxcil


def fit(model, seed):
    truth, pattern = near_defaults(model, np.random.default_rng([1, seed]))
    return score(jaxcil.infer(model, scaled(pattern), key=seed, progress=False), truth)


if __name__ == "__main__":
    fits_table(
        {
            name(model): [
                case(f"one-pattern/{name(model)}-{i}", lambda: fit(model, 100 * m + i))
                for i in range(int(sys.argv[1]) if sys.argv[1:] else 10)
            ]
            for m, model in enumerate(TURING)
        }
    )
