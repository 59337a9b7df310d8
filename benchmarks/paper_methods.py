"""The paper's methods at the paper's solver tolerance, beside the default method on the same data.

Usage: paper_methods.py [mcil] [evolution] [scil]
"""

import sys

import numpy as np
from harness import LINES, ON_GRID, TURING, WORK, case, figures, name, scaled, score, table

import jaxcil
from jaxcil.methods import CIL, MCIL, SCIL

TOLERANCE = 1e-2
FHN, GM, BRUSSELATOR = TURING
CHAINS = {"MCIL": MCIL(), "literal-MCIL": MCIL(refresh=1.0), "CIL": CIL(chains=2, steps=500)}
MOVES = (-0.04, -0.02, 0.0, 0.02, 0.04)


def truth_of(model):
    return {k: model.parameters[k] for k in model.default_prior}


def data_of(model, n):
    return jaxcil.simulate(model, n, key=1, rtol=model.tolerance / 100).patterns


def fit(label, model, data, method, **options):
    def compute():
        folder = WORK / "paper" / label
        done = jaxcil.infer(
            model,
            data,
            observation=ON_GRID,
            method=method,
            checkpoint=folder,
            progress=False,
            **options,
        )
        return score(done, truth_of(model))

    return case(f"paper/{label}", compute)


def show(results):
    header = [
        "Method",
        "Error, %",
        "Stated sd, %",
        "90% interval holds truth",
        "Simulations",
        "Seconds",
    ]
    rows = [
        [
            label,
            figures(r["error"]),
            figures(r["sd"]),
            ", ".join("yes" if h else "no" for h in r["held"]),
        ]
        + [
            f"{r['simulations']:,}",
            f"{r['seconds']:.0f}",
            f"{min(r['diagnostics']['ess'].values()):.0f}",
        ]
        + [
            f"{max(r['diagnostics']['rhat'].values()):.2f}",
            f"{r['diagnostics']['acceptance_rate']:.0%}",
        ]
        for label, r in results.items()
    ]
    table([*header, "ESS", "R-hat", "Accepted"], rows)


def mcil():
    results = {}
    for model, kinds in ((GM, CHAINS), (BRUSSELATOR, ("MCIL", "CIL"))):
        data = data_of(model, 50)
        label = f"{name(model)}-emulated"
        results[label] = fit(label, model, data, "emulated")
        for kind in kinds:
            label = f"{name(model)}-{kind}"
            results[label] = fit(label, model, data, CHAINS[kind], tolerance=TOLERANCE)
    show(results)
    for label, result in results.items():
        found = result["diagnostics"]
        if "cost_noise" in found:
            ess = 1e6 * min(found["ess"].values()) / result["simulations"]
            print(f"{label}: noise {found['cost_noise']:.1f}, {ess:.0f} ESS a million simulations")


def evolve(model):
    cost = jaxcil.cil.cost(model, data_of(model, 50), tolerance=TOLERANCE)
    found = jaxcil.cil.differential_evolution(cost, model.default_prior).estimate
    return {"error": [100 * (found[k] / v - 1) for k, v in truth_of(model).items()]}


def evolution():
    """The other two models' are the starts of the `mcil` runs."""
    result = case(f"paper/evolution-{name(FHN)}", lambda: evolve(FHN))
    print(f"{name(FHN)}: errors of {figures(result['error'])}% in {result['seconds']:.0f} s")


def scil_grid(data):
    cost = jaxcil.cil.cost(BRUSSELATOR, data, method="scil", tolerance=TOLERANCE)
    along_a, along_b = ([v * (1 + m) for m in MOVES] for v in truth_of(BRUSSELATOR).values())
    return {"cost": [[float(cost({"A": a, "B": b}, 0)) for b in along_b] for a in along_a]}


def scil():
    line, data = LINES[1], data_of(LINES[1], 10)
    short = SCIL(simulations=200, chains=2, steps=2500)
    one = scaled(data_of(BRUSSELATOR, 1))
    show(
        {
            "RD-ODE, 10 raw: emulated": fit("emulated-line", line, data, "emulated"),
            "RD-ODE, 10 raw: SCIL": fit("scil-line", line, data, short, tolerance=1e-3),
            "Brusselator, 1 scaled: emulated": fit("emulated-1", BRUSSELATOR, one, "emulated"),
        }
    )
    grid = case("paper/scil-grid", lambda: scil_grid(one))
    rows = [[f"A {m:+.0%}", *np.round(row)] for m, row in zip(MOVES, grid["cost"])]
    table([f"SCIL's cost ({grid['seconds']:.0f} s)", *(f"B {m:+.0%}" for m in MOVES)], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("mcil", "evolution", "scil"):
        {"mcil": mcil, "evolution": evolution, "scil": scil}[part]()
