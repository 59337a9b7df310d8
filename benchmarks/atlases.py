"""The default method on the reference solver's whole domains: beside 0.2.0, in contests, timed.

Usage: atlases.py FIRST_SEED [part...], from `arrays`, `contests` and `speed`. `data` only makes the
photographs. Truths come from all of the default prior that forms patterns. Errors are those of the
posterior median.
"""

import itertools
import json
import sys
import tempfile

import calibration
import darkroom
import numpy as np
import photographs
from harness import ROOT, WORK, case, figures, measure, release, rms, score_draws, table

import jaxcil

TURING = ("Gierer-Meinhardt", "Brusselator", "FitzHugh-Nagumo")
PHOTOGRAPHS = 70  # for each model
ARRAYS = [("1 scaled", 128), ("1 raw", 128), ("1 scaled", 96), ("1 raw", 96), ("1 scaled", 200)]
SPLITS, EXPOSURES = {"Gierer-Meinhardt": "mu_v", "Brusselator": "A"}, 3
EACH = """
import statistics, sys, timeit, jaxcil
model = getattr(jaxcil.models, sys.argv[1])()
times = [timeit.timeit(lambda: jaxcil.infer(model, p), number=1) for p in sys.argv[2:]]
print(statistics.median(times))
"""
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


def scored(found, truth):
    return found | score_draws({name: np.array(x) for name, x in found["draws"].items()}, truth)


def released(label, path, truth):
    return scored(in_a_process("0.2.0", release(), label, path), truth)


def clean(first):
    """The times of 0.2.0 count only if nothing else was running."""
    rows, ratios = [], []
    for label, path, truth in arrays(first):
        now = in_a_process("now", ROOT, label, path)
        both = released(label, path, truth), scored(now, truth)
        rows.append(
            [label, path.stem, *(figures(r[k]) for k in ("error", "sd", "z") for r in both)]
        )
        rows[-1] += [f"{r['simulations']:,}" for r in both]
        ratios.append([*np.divide([r["error"] for r in both], both[0]["sd"]), both[1]["z"]])
        ratios[-1].append(np.divide(both[1]["sd"], both[0]["sd"]))
    names = "Error, %", "sd, %", "z", "Simulations"
    table(["Model", "Data", *(f"{k}: {v}" for k in names for v in ("0.2.0", "now"))], rows)
    before, after, z, widths = rms(ratios, (0, 2))
    print(f"In units of 0.2.0's sd, RMS errors were {before:.2f} and are {after:.2f}.", end=" ")
    print(f"The sd is {widths:.2f} of its own, and the RMS of error / sd is {z:.2f}.\n")


def contests(first):
    """A model against itself, each with half of one parameter's range."""
    claims, won = [], []
    for label, name in SPLITS.items():
        model = calibration.SUBJECTS[label].model
        low, high = model.default_prior[name]
        halves = {"low": (low, middle := (low * high) ** 0.5), "high": (middle, high)}
        atlases = {
            half: jaxcil.train(model, prior=model.default_prior | {name: ends}, simulations=1536)
            for half, ends in halves.items()
        }
        for i, exposure in itertools.product(range(PHOTOGRAPHS), range(EXPOSURES)):
            seed = first + 3 * i + TURING.index(label)
            field, truth = photographs.field_for(label, "photograph", seed)
            picture = np.array(
                darkroom.photograph(field, np.random.default_rng([6, seed, exposure]))
            )
            found = case(f"atlases/halves-{seed}-{exposure}", lambda: verdict(atlases, picture))
            if found["best"] in halves:
                claims.append(found["probabilities"][found["best"]])
                won.append((found["best"] == "high") == (truth[name] > middle))
    claims, won, edges = np.array(claims), np.array(won), (0.5, 0.65, 0.8, 0.9, 0.99, 1.001)
    bands = {
        f"{a} to {min(b, 1)}": (claims >= a) & (claims < b) for a, b in itertools.pairwise(edges)
    }
    rows = [
        [k, x.sum(), f"{claims[x].mean():.3f}", f"{won[x].mean():.3f}"] for k, x in bands.items()
    ]
    table(["The leader's probability", "Contests", "Its mean", "Share that it was right"], rows)


def verdict(models, data):
    try:
        found = jaxcil.compare(models, data, observation=jaxcil.Observation(side=1), progress=False)
    except ValueError:  # the picture was refused
        return {"best": None}
    return {"best": found.best, "probabilities": found.probabilities}


def speed(first):
    """Whole processes, from empty caches. Nothing else should be running."""
    rows = []
    for label, path, _ in pictures(first, 1):
        command = label.lower()

        def runs():
            with tempfile.TemporaryDirectory() as folder:
                words = "-m", "jaxcil", "infer", command, path, "--quiet", "--out"
                found = [
                    measure(*words, f"{folder}/{i}", JAXCIL_CACHE_DIR=folder) for i in range(3)
                ]
                paths = [p for k, p, _ in pictures(first, 12) if k == label]
                kind = type(calibration.SUBJECTS[label].model).__name__
                each = measure("-c", EACH, kind, *paths, JAXCIL_CACHE_DIR=folder)["output"]
            return {"first": found[0], "later": found[2], "each": float(each)}

        found = case(f"atlases/speed-{command}", runs)
        rows.append(
            [
                label,
                *(f"{found[k]['seconds']:.1f}, {found[k]['GB']:.2f}" for k in ("first", "later")),
            ]
        )
        rows[-1].append(f"{found['each']:.2f}")
    table(["", "The first command: s, GB", "A later one", "A picture in one process, s"], rows)


if __name__ == "__main__":
    first = int(sys.argv[1])
    parts = {"arrays": clean, "contests": contests, "speed": speed}
    for part in sys.argv[2:] or parts:
        if part == "data":
            list(pictures(first, PHOTOGRAPHS))
        else:
            parts[part](first)
