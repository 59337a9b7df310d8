"""Models that form patterns in a fraction of a millisecond, and ways to run them elsewhere."""

import os
import subprocess
import sys
from pathlib import Path

import jaxcil

LINE = jaxcil.models.Brusselator(grid=jaxcil.Grid(48), t_end=30.0)
# A short line has only a handful of different patterns, too few for an eCDF of distances.
LONG = LINE.replace(grid=jaxcil.Grid(192), L=4.0, t_end=15.0, B=7.4)
SQUARE = jaxcil.models.GiererMeinhardt(grid=jaxcil.Grid((32, 32)), L=0.5, t_end=50.0)
QUICK = jaxcil.methods.Emulated(simulations=1500, chains=2, steps=300)
ON_GRID = jaxcil.Observation(continuum=False)


def start_python(code, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out
