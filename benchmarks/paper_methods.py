"""The paper's methods, on patterns that jaxcil did not make.

Usage: paper_methods.py [mcil] [surrogate] [exact] [coverage] [noise], by default all.
Each fit runs in a process of its own, so that its time and memory are a user's.
"""

import itertools
import json
import os
import sys

import numpy as np
import reference
import scipy.integrate
from calibration import Subject, draw
from harness import (
    TURING,
    WORK,
    case,
    column,
    figures,
    fits_table,
    measure,
    name,
    scaled,
    score,
    table,
)

import jaxcil
from jaxcil import models
from jaxcil.methods import MCIL, SCIL

FHN, GM, BRUSSELATOR = TURING
RECEPTORS = models.ReactionDiffusionODE()
EQUATIONS = {
    name(FHN): reference.fitzhugh_nagumo,
    name(GM): reference.gierer_meinhardt,
    name(BRUSSELATOR): reference.brusselator,
}
# A short line has only a handful of different patterns, too few for an eCDF of distances.
LINE = Subject(
    models.Brusselator(grid=jaxcil.Grid(192), L=4.0, t_end=15.0),
    lambda **truth: reference.brusselator(**truth)._replace(side=4.0, t_end=15.0, mesh=512),
    20,
)
MODELS = {name(model): model for model in (*TURING, RECEPTORS)}
METHODS = {
    "Default": "emulated",
    "MCIL": MCIL(),
    "SCIL": SCIL(),
    "Surrogate SCIL": SCIL(sampler="surrogate"),
}
# Nothing stated; the reading stated; and the camera too, which leaves the intervals no slack.
TOLD = {
    "nothing": jaxcil.Observation(),
    "reading": jaxcil.Observation(continuum=True),
    "all": jaxcil.Observation(continuum=True, blur=0, noise=0),
}
COUNTS = {name(FHN): 1, name(GM): 50, name(BRUSSELATOR): 50, name(RECEPTORS): 100}


def receptors(rng, m1, m2, m3=4.1, k=0.01):
    """By SciPy. The plateaus' edges are a node wide on any grid, so this is on the paper's."""

    def rates(t, y):
        u, w = y.reshape(-1, 2).T
        made, spread = u * u / (1 + k * u * u), 63**2 * np.diff(np.pad(w, 1, "edge"), 2)
        return np.c_[m1 * made - u * (1 + w), spread + m2 * made - w * (m3 + u)].ravel()

    noise, window = rng.random(1280), np.ones(64)
    for _ in range(10):
        noise = np.convolve(noise, window, "same") / np.convolve(np.ones(1280), window, "same")
    start = np.c_[3 + 0.01 * noise[73:704:10], np.zeros(64)].ravel()
    end = scipy.integrate.odeint(
        rates, start, [0, 50], tfirst=True, ml=2, mu=2, rtol=1e-8, atol=1e-10, mxstep=10**5
    )
    return end[-1].reshape(-1, 2).T


def make(label):
    """At the paper's values, or for a line at values drawn from the prior."""
    rng = np.random.default_rng([13, *label.encode()])
    if label not in MODELS:
        return draw(LINE, 50, (160,), rng)
    truth = {k: MODELS[label].parameters[k] for k in MODELS[label].default_prior}
    if label in EQUATIONS:
        equations = EQUATIONS[label](**truth)
        return truth, [reference.pattern(equations, (64, 64), rng) for _ in range(COUNTS[label])]
    return truth, [receptors(rng, **truth) for _ in range(COUNTS[label])]


def data_set(label):
    path = WORK / "paper" / f"{label}.npz"
    if not path.exists():
        truth, patterns = make(label)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := path.with_suffix(".partial.npz"), patterns=patterns, **truth)
        partial.replace(path)
    stored = dict(np.load(path))
    patterns = stored.pop("patterns")
    return {k: float(value) for k, value in stored.items()}, patterns


def fit_here(label, kind, method, told):
    truth, data = data_set(label)
    count, form = kind.split()
    found = jaxcil.infer(
        MODELS.get(label, LINE.model),
        (scaled(data) if form == "scaled" else data)[: int(count)],
        observation=TOLD[told],
        method=METHODS[method],
        checkpoint=WORK / "paper" / " ".join([label, kind, method]),
    )
    print(found.summary(), file=sys.stderr)
    means = {"mean": [100 * (found.samples[k].mean() / v - 1) for k, v in truth.items()]}
    print(json.dumps(score(found, truth) | means, default=float))


def fit(label, kind, method, told):
    def compute():
        here = os.path.dirname(os.path.abspath(__file__))
        run = measure(__file__, "fit", label, kind, method, told, PYTHONPATH=here)
        return json.loads(run.pop("output")) | run

    data_set(label)
    return case(f"paper/{label} {kind} {method}", compute)


def compare(subjects, methods, told):
    header = ["Data", "Method", "Error, %", "Stated sd, %", "Error / sd", "ESS", "R-hat"]
    rows = []
    for (label, kind), method in itertools.product(subjects, methods):
        r = fit(label, kind, method, told)
        rows.append(
            [f"{label}, {kind}", method, *(figures(r[k]) for k in ("mean", "sd", "z"))]
            + [f"{min(r['diagnostics']['ess'].values()):.0f}"]
            + [f"{max(r['diagnostics']['rhat'].values()):.2f}", f"{r['simulations']:,}"]
            + [f"{r['seconds'] / 60:.1f}", f"{r['GB']:.2f}"]
        )
    table([*header, "Simulations", "Minutes", "GB"], rows)


def mcil():
    subjects = [(name(m), f"{COUNTS[name(m)]} raw") for m in (GM, BRUSSELATOR, RECEPTORS)]
    compare(subjects, ["MCIL", "Default"], "nothing")


def surrogate():
    compare([(name(m), "1 scaled") for m in TURING], ["Surrogate SCIL", "Default"], "reading")


def exact():
    """The prior cuts off one scaled line's posterior, so the second case is the sharper test."""
    compare([("line-0", "1 scaled"), ("line-1", "5 raw")], ["Surrogate SCIL", "SCIL"], "all")


def coverage():
    results = [fit(f"line-{i}", "50 raw", "MCIL", "all") for i in range(LINE.fits)]
    fits_table({"MCIL on a line": results})
    ess = [min(r["diagnostics"]["ess"].values()) for r in results]
    print(f"The least ESS is {min(ess):.0f}, and the least p {column(results, 'p').min():.2g}.")


def scatter(method):
    """The cost's standard deviation at the truth, for each of a few data sets."""
    found = []
    for truth, data in map(data_set, (f"line-{i}" for i in range(5))):
        cost = jaxcil.cil.cost(LINE.model, data, method=method, observation=TOLD["all"])
        found.append(np.std([cost(truth, key) for key in range(30)], ddof=1))
    return {"sd": found}


def noise():
    forms = {
        "As printed": MCIL(printed=True),
        "Halved afresh": MCIL(average=False, shrinkage=0),
        "Compared with all the data": MCIL(shrinkage=0),
        "Shrunk": MCIL(),
        "With four times the simulations": MCIL(simulations=200),
    }
    found = {k: case(f"paper/noise {k}", lambda: scatter(m))["sd"] for k, m in forms.items()}
    table(["MCIL", "The cost's sd"], [[k, figures(sorted(sd))] for k, sd in found.items()])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mcil, surrogate, exact, coverage, noise)}
    if sys.argv[1:2] == ["fit"]:
        fit_here(*sys.argv[2:])
    else:
        for part in sys.argv[1:] or parts:
            parts[part]()
