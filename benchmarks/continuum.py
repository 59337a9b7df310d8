"""What simulating the PDE itself costs a fit, beside the paper's stencil, on the same data.

Each model is fitted to one scaled pattern of the reference solver, at its defaults and 128 pixels a
side. All of a fit's simulations are timed, its checks included and compilation left out.
"""

import time
from unittest import mock

import numpy as np
import reference
from calibration import SUBJECTS
from harness import case, scaled, table

import jaxcil
from jaxcil._problem.experiment import Experiment

LABELS = ("FitzHugh-Nagumo", "Gierer-Meinhardt", "Brusselator", "Schnakenberg")


def timed_fit(model, data, continuum):
    many, seconds = Experiment.many, []

    def timed(self, values, keys, **options):
        many(self, {name: value[:1] for name, value in values.items()}, keys[:1])
        start = time.perf_counter()
        seen = many(self, values, keys, **options)
        seconds.append(time.perf_counter() - start)
        return seen

    with mock.patch.object(Experiment, "many", timed):
        observation = jaxcil.Observation(continuum=continuum)
        fit = jaxcil.infer(model, data, observation=observation, progress=False)
    return {"time": sum(seconds), "count": fit.simulations, "nodes": fit.diagnostics["nodes"][0]}


def both(subject):
    pattern = reference.pattern(subject.equations(), (128, 128), np.random.default_rng(4))
    data = scaled(pattern[None])
    return {name: timed_fit(subject.model, data, name == "pde") for name in ("stencil", "pde")}


if __name__ == "__main__":
    rows = []
    for label in LABELS:
        result = case(f"continuum/{label}", lambda: both(SUBJECTS[label]))
        stencil, pde = result["stencil"], result["pde"]
        ratio = pde["time"] / stencil["time"]
        cells = [f"{run['count']:,} in {run['time']:.0f} s" for run in (stencil, pde)]
        each = ratio * stencil["count"] / pde["count"]
        rows.append([label, *cells, pde["nodes"], f"{ratio:.2f}", f"{each:.2f}"])
    table(["", "Stencil", "PDE itself", "Nodes", "Ratio, whole fit", "Per simulation"], rows)
