"""Time per pattern against other solvers, batch sizes and grids, and the paper's Table 2.

Usage: speed.py [peers] [batches] [grids] [table2]. It runs unchanged on a GPU. In place of `peers`,
`fast-peers` leaves out those that take seconds for a pattern.

Equal accuracy: each solver gets the loosest tolerance, in decades, at which its median error over
a few initial states is at most twice jaxcil's at its default, or 1% of the pattern's spread.
"""

import sys
import time
from functools import partial

import diffrax
import jax
import matplotlib.pyplot as plt
import numpy as np
import peers
from harness import LINES, TURING, WORK, case, name, table

import jaxcil
from jaxcil._runtime.cores import cores

VERSION = f"speed/jax-{jax.__version__}-{jax.default_backend()}"


def states(model, n):
    return np.asarray(jax.vmap(model.initial_state)(jax.random.split(jax.random.key(0), n)), float)


def milliseconds(run, y0, tolerance):
    """Per pattern, after compilation: the best of as many runs as fit in about a second."""
    times = []
    while sum(times) < 1:
        start = time.perf_counter()
        run(y0, tolerance)
        times.append(time.perf_counter() - start)
    return 1e3 * min(times) / len(y0)


def error(patterns, exact):
    axes = tuple(range(2, exact.ndim))
    exact = exact[: len(patterns)]
    return np.median(
        (np.sqrt(np.mean((patterns - exact) ** 2, axes)) / exact.std(axes)).max(axis=1)
    )


def entries(model):
    """Each peer, with its batch size. For the slow ones that is 1, their best on a CPU."""
    if model in LINES:
        methods = ("LSODA", "BDF", "Radau")
        return {f"SciPy {m}": (partial(peers.scipy_ivp, model, m), 5) for m in methods}
    return {
        "plain vmap RKC2": (partial(peers.plain_vmap, model, jaxcil.RKC2()), 16),
        "plain vmap ROCK2": (partial(peers.plain_vmap, model, jaxcil.ROCK2()), 16),
        "Diffrax Heun": (partial(peers.diffrax_builtin, model, diffrax.Heun()), 1),
        "Diffrax Bosh3": (partial(peers.diffrax_builtin, model, diffrax.Bosh3()), 1),
        "py-pde Euler": (partial(peers.py_pde, model), 1),
        "SciPy RK23": (partial(peers.scipy_ivp, model, "RK23"), 1),
        "C RKC2, one core": (partial(peers.c_kernel, model), 16),
    }


def compare(model, smallest_batch):
    y0, ours = states(model, 64), peers.ours(model)
    exact = jaxcil.simulate(model, y0=y0[:5], rtol=1e-8).patterns
    reached = ours(y0[:5], model.tolerance)
    before, rows = milliseconds(ours, y0, model.tolerance), {}
    for label, (build, n) in entries(model).items():
        if n < smallest_batch:
            continue
        run, allowed = build(), max(0.01, 2 * error(reached[:n], exact))
        # The same method at the same tolerance is equally accurate.
        for tolerance in [model.tolerance] if "RKC2" in label else 10.0 ** -np.arange(2, 9):
            start = time.perf_counter()
            found = error(run(y0[:n], tolerance)[:5], exact)
            first = time.perf_counter() - start
            if found <= allowed or "Euler" in label:
                break
        once = label == "SciPy RK23"  # so slow that compiling its right-hand side does not show
        ms = 1e3 * first if once else milliseconds(run, y0[:n], tolerance)
        rows[label] = (tolerance, found, ms)
    ms = min(before, milliseconds(ours, y0, model.tolerance))
    return {"rows": {"jaxcil": (model.tolerance, error(reached, exact), ms)} | rows}


def against_peers(models=(*TURING, *LINES), smallest_batch=1):
    rows = []
    for model in models:
        stored = f"{VERSION}/peers-{smallest_batch}-{name(model)}"
        found = case(stored, lambda: compare(model, smallest_batch))["rows"]
        for label, (tolerance, reached, ms) in found.items():
            cells = f"{tolerance:.0e} {reached:.2%} {ms:.1f} {ms / found['jaxcil'][2]:.1f}"
            rows.append([name(model), label, *cells.split()])
    print(f"{cores()} cores, {jax.devices()[0].device_kind}, JAX {jax.__version__}")
    table(["Model", "Solver", "Tolerance", "Error", "ms per pattern", "Times jaxcil's"], rows)


def timed(model, n):
    run, y0 = peers.ours(model), states(model, n)
    run(y0[:1], model.tolerance)
    return {"ms": milliseconds(run, y0, model.tolerance)}


def batches():
    sizes, rows = (1, 10, 100, 1000), []
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for model in (*TURING, *LINES):
        ms = [
            case(f"{VERSION}/batch-{name(model)}-{n}", lambda: timed(model, n))["ms"] for n in sizes
        ]
        axes.loglog(sizes, np.multiply(ms, sizes) / 1e3, "o-", label=name(model))
        rows.append([name(model), *(f"{t:.1f}" for t in ms)])
    axes.set(xlabel="patterns in the batch", ylabel="seconds")
    axes.legend()
    figure.savefig(WORK / "batches.png", dpi=110)
    table(["ms per pattern in a batch of", *sizes], rows)


def grids():
    sides, rows = (32, 64, 128, 256), []
    for model in TURING:
        # The domain grows with the grid, so the work per node stays the same.
        sized = [model.replace(grid=jaxcil.Grid((n, n)), L=(n - 1) / 63) for n in sides]
        ms = [
            case(f"{VERSION}/grid-{name(model)}-{m.grid.shape[0]}", lambda: timed(m, 8))["ms"]
            for m in sized
        ]
        rows.append([name(model), *(f"{t:.1f}" for t in ms)])
    table(["ms per pattern on a side of", *sides], rows)


def work(model, solver, tolerance):
    run = jaxcil.simulate(model, 10, solver=solver, rtol=tolerance)
    return {"cell": f"{run.steps.mean():.0f} / {run.rhs_evaluations.mean():.0f}"}


def table2():
    paper = {
        "FitzHughNagumo": "35 / 2430",
        "GiererMeinhardt": "41 / 1462",
        "Brusselator": "38 / 1392",
        "ReactionDiffusionODE": "105 / 8337",
    }
    rows = []
    for model in (*TURING, *LINES):
        solvers = {
            "ROCK2": (jaxcil.ROCK2(), 1e-2),
            "TRBDF2": (jaxcil.TRBDF2(), 1e-3),
            "default": (None, None),
        }
        usable = {"ROCK2": not model.implicit, "TRBDF2": model in LINES, "default": True}
        cells = [
            case(f"{VERSION}/work-{name(model)}-{label}", lambda: work(model, *solvers[label]))[
                "cell"
            ]
            if usable[label]
            else ""
            for label in solvers
        ]
        rows.append([name(model), paper.get(name(model), ""), *cells])
    table(
        ["Steps / right-hand sides", "Paper's ROCK2", "ROCK2, 1e-2", "TR-BDF2, 1e-3", "Default"],
        rows,
    )


if __name__ == "__main__":
    parts = {"peers": against_peers, "batches": batches, "grids": grids, "table2": table2}
    for part in sys.argv[1:] or parts:
        (parts | {"fast-peers": partial(against_peers, TURING, 16)})[part]()
