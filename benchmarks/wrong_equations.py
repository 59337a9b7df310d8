"""The tolerant mode, on patterns of equations with a term that the model lacks.

Usage: wrong_equations.py [first seed] [data], where `data` only makes the patterns.
"""

import sys

import darkroom
import numpy as np
import reference
import scipy.optimize
from calibration import SUBJECTS, grows
from harness import WORK, case, figures, fits_table, scaled, score, table

import jaxcil

# Each is added to the two rates, and is a few percent of the terms beside it.
EXTRA_TERMS = {
    "a basal source": ("Gierer-Meinhardt", lambda v, w: (0.03, 0)),
    "a leak": ("Brusselator", lambda v, w: (0, -0.1 * w)),
    "an offset": ("FitzHugh-Nagumo", lambda v, w: (0, 0.02)),
    "decay of the substrate": ("Schnakenberg", lambda u, v: (0, -0.03 * v)),
    "saturation": ("Gierer-Meinhardt", lambda v, w: (-0.002 * v**4 / w / (1 + 0.002 * v * v), 0)),
    "pairwise loss": ("Brusselator", lambda v, w: (-0.007 * v * v, 0)),
    "a fifth power": ("FitzHugh-Nagumo", lambda v, w: (0, -0.05 * w**5)),
    "a reverse reaction": ("Schnakenberg", lambda u, v: (-0.005 * u**3, 0.005 * u**3)),
    "a source of inhibitor": ("Gierer-Meinhardt", lambda v, w: (0, 0.1)),
    "a source of substrate": ("Brusselator", lambda v, w: (0, 0.15)),
    "a square": ("FitzHugh-Nagumo", lambda v, w: (0, 0.04 * w * w)),
    "pairwise loss of activator": ("Schnakenberg", lambda u, v: (-0.015 * u * u, 0)),
}
KINDS = ("scaled", "raw", "photograph")


def altered(equations, extra, size):
    def kinetics(*state):
        return tuple(r + size * e for r, e in zip(equations.kinetics(*state), extra(*state)))

    steady = scipy.optimize.fsolve(lambda state: kinetics(*state), equations.steady)
    return equations._replace(kinetics=kinetics, steady=tuple(steady))


def data_set(term, kind, seed):
    path, rng = WORK / "patterns" / f"altered-{seed}.npz", np.random.default_rng([6, seed])
    label, extra = EXTRA_TERMS[term]
    model = SUBJECTS[label].model
    while not path.exists():
        truth = {k: model.parameters[k] * rng.uniform(0.8, 1.2) for k in model.default_prior}
        equations = altered(SUBJECTS[label].equations(**truth), extra, rng.uniform(0.5, 1.5))
        if not grows(equations):
            continue
        if (made := reference.pattern(equations, (256, 256), rng))[0].std() > 5 * reference.NOISE:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(partial := path.with_suffix(".partial.npz"), pattern=made, **truth)
            partial.replace(path)
    stored = dict(np.load(path))
    data = stored.pop("pattern")[None]
    if kind == "photograph":
        data = np.asarray(darkroom.photograph(data[0, 0], np.random.default_rng([7, seed])))
    truth = {name: float(value) for name, value in stored.items()}
    return model, scaled(data) if kind == "scaled" else data, truth


def fit(term, kind, seed):
    model, data, truth = data_set(term, kind, seed)
    method, seen = jaxcil.methods.Emulated(tolerant=True), jaxcil.Observation(side=1)
    found = jaxcil.infer(model, data, observation=seen, method=method, key=seed, progress=False)
    return score(found, truth)


def plan(first):
    return [(term, KINDS[(i + first) % 3], first + i) for i, term in enumerate(EXTRA_TERMS)]


if __name__ == "__main__":
    cases = plan(int(sys.argv[1]) if sys.argv[1:] else 0)
    if "data" in sys.argv:
        for arguments in cases:
            data_set(*arguments)
    else:
        results = [case(f"wrong-equations/{c[-1]}", lambda: fit(*c)) for c in cases]
        rows = [
            [EXTRA_TERMS[c[0]][0], *c, *(figures(r[k]) for k in ("error", "sd", "z", "p"))]
            for c, r in zip(cases, results)
        ]
        table(["Model", "Extra term", "Data", "Seed", "Error, %", "sd, %", "z", "p"], rows)
        fits_table({k: [r for c, r in zip(cases, results) if c[1] == k] for k in KINDS})
