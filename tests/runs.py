"""Small fits with a checkpoint."""

from pathlib import Path

from small import LINE, ON_GRID, QUICK

import jaxcil
from jaxcil._problem.description import plain
from jaxcil._problem.simulator import Solver

FIXTURES = Path(__file__).parent / "fixtures"
CHAIN = jaxcil.methods.MCIL(chains=2, steps=20, population=8, generations=3)


def run(checkpoint=None, model=LINE, **options):
    data = options.pop("data") if "data" in options else jaxcil.simulate(LINE, 20).patterns
    defaults = {"method": QUICK, "observation": ON_GRID, "progress": False}
    return jaxcil.infer(model, data, checkpoint=checkpoint, **defaults | options)


def findings(fit):
    """All of a fit but how it was called."""
    found = plain(fit)
    return found | {"settings": found["settings"] | {"call": None}}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def count_simulations(monkeypatch):
    """A list that grows by the size of each batch."""
    simulated, solve = [], Solver.solve

    def counting(self, items, advance):
        simulated.append(len(items[1]))
        return solve(self, items, advance)

    monkeypatch.setattr(Solver, "solve", counting)
    return simulated
