"""The default method beside release 0.2.0, on the reference solver's patterns and their photographs.

Usage: atlases.py FIRST_SEED [part...], from `photographs`, `arrays`, `contests` and `speed`.
`data` only makes the photographs, and `release` only runs 0.2.0. Truths come from all of the default
prior that forms patterns. Errors are those of the posterior median.
"""

import json
import sys

import calibration
import numpy as np
import photographs
from harness import WORK, case, measure, release

TURING = ("Gierer-Meinhardt", "Brusselator", "FitzHugh-Nagumo")
PHOTOGRAPHS, PAIRED = 70, 12  # for each model; 0.2.0 fits the first few
ARRAYS = [("1 scaled", 128), ("1 raw", 128), ("1 scaled", 96), ("1 raw", 96), ("1 scaled", 200)]
FIT = """
import json, sys, jaxcil
fit = jaxcil.infer(getattr(jaxcil.models, sys.argv[1])(), sys.argv[2], progress=False)
draws = {name: x.ravel().tolist() for name, x in fit.samples.items()}
print(json.dumps({"draws": draws, "p": fit.p_value, "simulations": fit.simulations}))
"""


def pictures(first, count):
    """The model, the file and the truth of each."""
    for i in range(count):
        for s, label in enumerate(TURING):
            yield label, *photographs.picture(label, "photograph", first + 3 * i + s)


def arrays(first):
    for i, (kind, side) in enumerate(ARRAYS):
        for s, label in enumerate(TURING):
            seed = first + 3 * i + s
            truth, data = calibration.data_set(label, kind, (side, side), seed)
            np.save(path := WORK / "patterns" / f"array-{seed}.npy", data)
            yield label, path, truth


def in_a_process(version, source, label, path):
    """With compiled code at hand, and no atlas."""

    def fit():
        run = measure(
            *("-c", FIT, type(calibration.SUBJECTS[label].model).__name__, path),
            PYTHONPATH=str(source),
            JAXCIL_CACHE_GB="0",
            OPENBLAS_NUM_THREADS="1",
            JAX_COMPILATION_CACHE_DIR=str(WORK / "compiled"),
            JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0.02",
        )
        return json.loads(run.pop("output")) | run

    return case(f"atlases/{path.stem}-{version}", fit)


if __name__ == "__main__":
    first = int(sys.argv[1])
    if "data" in sys.argv:
        list(pictures(first, PHOTOGRAPHS))
    if "release" in sys.argv:
        for label, path, _ in [*arrays(first), *pictures(first, PAIRED)]:
            in_a_process("0.2.0", release(), label, path)
