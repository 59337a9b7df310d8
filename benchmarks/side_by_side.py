"""Whole processes of release 0.2.0 and of this checkout, in turn and on the same files.

Usage: side_by_side.py [patterns] [simulate] [help]
"""

import compileall
import sys
import tempfile

import numpy as np
import reference
from harness import ROOT, TURING, WORK, case, measure, name, release, scaled, table

import jaxcil
from jaxcil._cli.arguments import BUILT_IN

SOURCES = {"0.2.0": release(), "now": ROOT}
EQUATIONS = (reference.fitzhugh_nagumo, reference.gierer_meinhardt, reference.brusselator)
CACHES = "cold", "warm"
SIMULATE = """
import sys, time, jaxcil
model = getattr(jaxcil.models, sys.argv[1])()
jaxcil.simulate(model)
def seconds():
    start = time.perf_counter()
    jaxcil.simulate(model, 200)
    return time.perf_counter() - start
print(min(seconds() for _ in range(3)))
"""


def fits(source, command, path):
    """`jaxcil infer`, from the start of the process to the written figure."""
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        for cache in CACHES:
            words = [
                "-m",
                "jaxcil",
                "infer",
                command,
                path,
                "--quiet",
                "--out",
                f"{folder}/{cache}",
            ]
            elsewhere = {"XDG_CACHE_HOME": folder, "JAXCIL_CACHE_DIR": folder}
            runs[cache] = measure(*words, PYTHONPATH=str(source), **elsewhere)
            fit = jaxcil.load(f"{folder}/{cache}/fit.nc")
            runs[cache]["simulations"] = fit.simulations
    return runs


def both(label, command, path):
    return [
        case(f"side-by-side/{label}-{version}", lambda: fits(source, command, path))
        for version, source in SOURCES.items()
    ]


def show(results):
    rows = []
    for label, (old, new) in results.items():
        for cache in CACHES:
            before, after = old[cache], new[cache]
            rows.append(
                [label, cache, f"{before['seconds']:.1f}", f"{after['seconds']:.1f}"]
                + [f"{after['seconds'] / before['seconds']:.2f}", f"{after['GB']:.2f}"]
                + [f"{before['simulations']:,}, {after['simulations']:,}"]
            )
    table(["Data", "Cache", "0.2.0, s", "Now, s", "Ratio", "GB", "Simulations"], rows)


def patterns():
    """A raw one from the reference solver, and a scaled one that does not say it is the grid's."""
    results = {}
    for model, equations in zip(TURING, EQUATIONS):
        command = next(label for label, kind in BUILT_IN.items() if kind is type(model))
        makers = {
            "PDE": lambda: reference.pattern(equations(), (128, 128), np.random.default_rng(1))[
                None
            ],
            "grid": lambda: scaled(jaxcil.simulate(model, key=1).patterns),
        }
        for kind, make in makers.items():
            label = f"{name(model)}-{kind}"
            if not (path := WORK / f"{label}.npy").exists():
                np.save(path, make())
            results[label] = both(label, command, path)
    show(results)


def simulate():
    def in_turn(model):
        runs = [
            [measure("-c", SIMULATE, name(model), PYTHONPATH=str(s)) for s in SOURCES.values()]
            for _ in range(3)
        ]
        return {"ms": np.min([[5 * float(r["output"]) for r in pair] for pair in runs], 0).tolist()}

    rows = []
    for model in TURING:
        before, after = case(f"side-by-side/simulate-{name(model)}", lambda: in_turn(model))["ms"]
        rows.append([name(model), f"{before:.2f}", f"{after:.2f}", f"{after / before:.2f}"])
    table(["`simulate`, ms per pattern", "0.2.0", "Now", "Ratio"], rows)


def help_text():
    def median(source):
        runs = [measure("-m", "jaxcil", "--help", PYTHONPATH=str(source)) for _ in range(3)]
        return f"{np.median([run['seconds'] for run in runs]):.2f}"

    table(["", *SOURCES], [["`jaxcil --help`, s", *map(median, SOURCES.values())]])


if __name__ == "__main__":
    for source in SOURCES.values():  # as an installer would
        compileall.compile_dir(source / "jaxcil", quiet=1)
    parts = {"patterns": patterns, "simulate": simulate, "help": help_text}
    for part in sys.argv[1:] or parts:
        parts[part]()
