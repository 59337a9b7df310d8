"""What the benchmarks share: resumable cases, the paper's models, and tables."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from jaxcil import models

ROOT = Path(__file__).parent.parent
WORK = Path(os.environ.get("JAXCIL_BENCHMARK_DIR", Path(__file__).parent / "work"))
TURING = (models.FitzHughNagumo(), models.GiererMeinhardt(), models.Brusselator())
LINES = (models.MechanoChemical(), models.ReactionDiffusionODE())


def name(model):
    return type(model).__name__


def case(label, compute):
    """The result of `compute()`, which is run only if no earlier run stored it."""
    path = WORK / f"{label}.json"
    if not path.exists():
        start = time.perf_counter()
        result = compute()
        result.setdefault("seconds", time.perf_counter() - start)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".partial").write_text(json.dumps(result, default=float))
        path.with_suffix(".partial").replace(path)
    return json.loads(path.read_text())


def measure(*arguments, **environment):
    """The wall time, peak memory and output of Python with these `arguments`."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", *arguments], stdout=subprocess.PIPE, env=os.environ | environment
    )
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return {"seconds": time.perf_counter() - start, "GB": usage.ru_maxrss / 2**20, "output": output}


def release(commit="56803ba"):
    """A folder that holds the package as it was then, by default in 0.2.0."""
    if not (folder := WORK / commit).exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "jaxcil"])
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def scaled(patterns):
    axes = tuple(range(2, patterns.ndim))
    return (patterns - patterns.min(axes, keepdims=True)) / np.ptp(patterns, axes, keepdims=True)


def score_draws(draws, truth):
    """Widths are in percent of the truth, as is the median's error. z is the mean's, in widths."""
    ends = {k: np.quantile(draws[k], [0.05, 0.95]) for k in truth}
    return {
        "truth": truth,
        "error": [100 * (np.median(draws[k]) / v - 1) for k, v in truth.items()],
        "sd": [100 * draws[k].std() / v for k, v in truth.items()],
        "z": [(draws[k].mean() - v) / draws[k].std() for k, v in truth.items()],
        "held": [bool(ends[k][0] <= v <= ends[k][1]) for k, v in truth.items()],
    }


def score(fit, truth):
    return score_draws(fit.samples, truth) | {
        "p": fit.p_value,
        "simulations": fit.simulations,
        "warnings": fit.warnings,
        "assumptions": fit.assumptions,
        "diagnostics": fit.diagnostics,
    }


def column(results, field):
    return np.array([result[field] for result in results])


def rms(values, axis=0):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def figures(values):
    return ", ".join(f"{value:.2g}" for value in np.ravel(values))


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def fits_table(groups):
    """One row for each labelled list of scores, and one for them all."""
    header = ["Fits", "Number", "RMS error, %", "RMS stated sd, %", "RMS error / sd"]
    header += ["Held by 90% interval", "p < 0.01", "Most simulations"]
    rows = []
    for label, results in (groups | {"All": sum(groups.values(), [])}).items():
        held = column(results, "held")
        sizes = [
            figures(rms(column(results, field))) * (label != "All") for field in ("error", "sd")
        ]
        rows.append(
            [label, len(results), *sizes, f"{rms(column(results, 'z'), None):.2f}"]
            + [f"{held.sum()}/{held.size} ({held.mean():.0%})", (column(results, "p") < 0.01).sum()]
            + [column(results, "simulations").max()]
        )
    table(header, rows)
