"""Fits of models with advection, of fourth order, and with chemotaxis, to the reference solver.

Usage: own_models.py [FITS]. Truths are drawn from the part of the prior that forms patterns. Each
fit is of one raw 128x128 pattern, in a new process, and its time includes compiling. It is
stopped after five minutes. Case 0 is at the model's default values.
"""

import json
import os
import signal
import sys

import jax.numpy as jnp
import numpy as np
import reference_periodic as reference
from harness import WORK, case, figures, measure, score, table

import jaxcil


class Chemotaxis(jaxcil.models.Model):
    """Cells n that grow, and climb the gradient of a signal c that they make."""

    components = ("n", "c")
    default_prior = {"chi": (2.2, 3.5), "growth": (0.6, 1.4)}

    chi: float = 2.8
    growth: float = 1.0
    L: float = 25.0
    t_end: float = 60.0

    def steady_state(self):
        return 1.0, 1.0

    def rhs(self, y):
        n, c = y
        taxis = self.divergence(self.chi * n * self.gradient(c))
        cells = self.laplacian(n) / 4 - taxis + self.growth * n * (1 - n)
        return jnp.stack([cells, self.laplacian(c) + n - c])


MODELS = {
    "Klausmeier": (jaxcil.models.Klausmeier, reference.klausmeier),
    "SwiftHohenberg": (jaxcil.models.SwiftHohenberg, reference.swift_hohenberg),
    "Chemotaxis": (Chemotaxis, reference.chemotaxis),
}


def make_data(name, seed, path):
    kind, equations = MODELS[name]
    rng = np.random.default_rng([seed, len(name)])
    while True:
        truth = {
            k: float(np.exp(rng.uniform(*np.log(ends)))) for k, ends in kind.default_prior.items()
        }
        truth = truth if seed else {k: kind().parameters[k] for k in truth}
        pattern = reference.pattern(equations(**truth), 128, rng)
        if pattern[0].std() > 0.1:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, pattern)
            return {"truth": truth}


def one_case(name, seed):
    path = WORK / "own" / f"{name}-{seed}.npy"
    truth = case(f"own/truth-{name}-{seed}", lambda: make_data(name, seed, path))["truth"]

    def timed():
        run = measure("-c", CHILD.format(here=sys.path[0]), name, str(path), json.dumps(truth))
        return json.loads(run.pop("output")) | run

    return case(f"own/fit-{name}-{seed}", timed)


def fit(name, path, truth):
    def stop(*_):
        print(json.dumps({"truth": json.loads(truth)}), flush=True)
        os._exit(0)

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(300)
    found = jaxcil.infer(MODELS[name][0](), path, progress=False)
    print(json.dumps(score(found, json.loads(truth)), default=float))


CHILD = "import sys; sys.path.insert(0, {here!r}); import own_models; own_models.fit(*sys.argv[1:])"

if __name__ == "__main__":
    rows = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 2):
        for name in MODELS:
            run = one_case(name, seed)
            truth = ", ".join(f"{k} {v:.3f}" for k, v in run["truth"].items())
            cells = [figures(run.get(field, [])) for field in ("sd", "z", "p")]
            rows.append(
                [name, truth, *cells, run.get("simulations", "stopped"), f"{run['seconds']:.0f}"]
            )
    table(["Model", "Truth", "sd, %", "Error / sd", "p", "Simulations", "Seconds"], sorted(rows))
