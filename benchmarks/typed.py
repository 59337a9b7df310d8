"""Typed equations: their speed, and a zebrafish model with ten unknowns, from text to posterior.

Usage: typed.py FIRST_SEED [part...], from `speed`, `data`, `zebrafish` and `rare`. In the last,
there are twelve, and under 1% of the prior forms patterns. Truths are drawn from the whole prior
and grown by the reference solver. Those that form a pattern are photographed.
"""

import functools
import os
import re
import sys
import time

import darkroom
import numpy as np
from grown import kept
from harness import ROOT, WORK, case, column, measure, score, table
from reference_periodic import evolve

import jaxcil
from gallery import zebrafish
from jaxcil._files.reading import measure as read
from jaxcil._workflows.photographs import Finder

TRUTHS, NODES, WAVES = 80, 96, 7
TEXT = (ROOT / "gallery" / "zebrafish.txt").read_text()
RARE = {
    "Dw = 0.2    in [0.1, 0.4]": "Dw = 0.05 in [0.02, 0.08]",
    "Dv = 0.02": "Dv = 0.02 in [0.01, 0.04]",
    "cw = 0.06": "cw = 0.06 in [0.04, 0.09]",
}
TEXTS = {
    "zebrafish": TEXT,
    "rare": functools.reduce(lambda x, y: x.replace(*y), RARE.items(), TEXT),
}
SCHNAKENBERG = """
du/dt = Du*lap(u) + a - u + made
dv/dt = Dv*lap(v) + b - made
made = u^2 * v
a = 0.1; b = 0.9; Du = 0.0003; Dv = 9e-3
"""
SWIFT_HOHENBERG = """
du/dt = r*u - q^2*bent - lap(bent) + g*u^2 - u^3
bent = q^2*u + lap(u)
u(0) = 0; r = 0.3; q = 1; g = 0; L = 50
"""
GIERER_MEINHARDT = """
dv/dt = nu1*lap(v) + v^2/w - mu_v*v
dw/dt = nu2*lap(w) + v^2 - mu_w*w
mu_v = 0.5; mu_w = 1; nu1 = 0.00025; nu2 = 0.01
"""


def speed():
    def seconds(model):
        start = time.perf_counter()
        jaxcil.simulate(model, 64, rtol=built.tolerance)
        return time.perf_counter() - start

    texts = {"Schnakenberg": SCHNAKENBERG, "GiererMeinhardt": GIERER_MEINHARDT}
    rows, spectral = [], jaxcil.Grid((64, 64), periodic=True, spectral=True)
    for name, text in (texts | {"SwiftHohenberg": SWIFT_HOHENBERG}).items():
        built = getattr(jaxcil.models, name)()
        rows.append([name])
        for grid in (built.grid, spectral):
            options = {"grid": grid, "initial": built.initial}
            pair = jaxcil.models.from_equations(text, **options), built.replace(grid=grid)
            best = np.min([list(map(seconds, pair)) for _ in range(5)], axis=0)
            rows[-1].append(f"{best[0] / best[1]:.2f}")
    table(["Typed, over built in", "Its own grid", "Spectral"], rows)


def fastest_wave(c1, c2, c3, c4, c6, c7, c8, c9, Du, Dw, Dv=0.02, cw=0.06):
    """Its growth rate and its length, while no production is clipped.

    A saddle gets none: the model starts from another root then, at which one kind of cell is gone.
    """
    k = np.geomspace(0.02, 8, 600)
    jacobian = np.array([[-0.02, c1, c2], [c4, -0.025, 0], [c7, c8, -cw]])
    rates = np.linalg.eigvals(jacobian - k[:, None, None] ** 2 * np.diag([Du, Dv, Dw])).real.max(1)
    return rates.max() * (rates.argmax() > 0 > np.linalg.det(jacobian)), 2 * np.pi / k[
        rates.argmax()
    ]


def grow(part, rng):
    """A pair is log-uniform if it is positive, and otherwise uniform."""
    ranges = re.findall(r"(\w+) = \S+ +in \[(\S+), (\S+)\]", TEXTS[part])
    for drawn in range(1, 10**6):
        truth = {}
        for name, *ends in ranges:
            (low, high), share = map(float, ends), rng.random()
            truth[name] = low * (high / low) ** share if low > 0 else low + (high - low) * share
        equations, age = zebrafish(**truth), 2500 * 6 ** rng.random()
        steady = np.reshape(equations.steady, (3, 1, 1))
        made = np.multiply(equations.steady, [0.02, 0.025, truth.get("cw", 0.06)])
        if made.min() <= 0 or made.max() >= 0.5 or (wave := fastest_wave(**truth))[0] <= 0:
            continue
        start = steady * (1 + rng.uniform(0, 0.01, (3, NODES, NODES)))
        step = 0.3 / max(abs(truth[k]) for k in ("c1", "c2", "c4", "c7", "c8"))
        field = evolve(equations._replace(t_end=age, step=step), start, WAVES * wave[1])[0]
        if field.std() > 0.01 * field.mean() > 1e-5:
            return field, truth | {"growth_rate": wave[0], "wavelength": wave[1], "drawn": drawn}


def specimen(part, seed):
    field, truth = kept(f"{part}-{seed}", lambda: grow(part, np.random.default_rng([13, seed])))
    rng = np.random.default_rng([14, seed])
    picture, _ = darkroom.snapshot(field, share := rng.uniform(0.55, 0.9), rng)
    (path := WORK / "photographs" / f"{part}-{seed}.png").parent.mkdir(exist_ok=True)
    picture.save(path)
    return path, truth, share * WAVES * truth["wavelength"]


def first_fit(part, seed):
    """The whole command, with nothing cached."""
    (model := WORK / f"{part}.txt").write_text(TEXTS[part])
    path, _, side = specimen(part, seed)
    command = ["-m", "jaxcil", "infer", model, path, f"--side={side}", "--out", WORK / part]
    empty = {"JAXCIL_CACHE_DIR": f"{WORK}/{part}-cache", "JAX_COMPILATION_CACHE_DIR": ""}
    return measure(*map(str, command), **empty)


def fitted(model, part, seed, stated):
    path, truth, side = specimen(part, seed)
    seen = jaxcil.Observation(side=side if stated else None)
    try:
        if not Finder(read(path, model)).pictures(seen)[1].are_covered:
            return {
                "refused": "It shows too few waves for an atlas, and rounds take too long here."
            }
        start = time.perf_counter()
        fit = jaxcil.infer(model, path, observation=seen)
    except ValueError as error:
        return {"refused": str(error)}
    fit.summary()
    seconds, names = time.perf_counter() - start, list(model.default_prior)
    best = fit.combinations.head(2)
    values = np.prod(np.abs([truth[k] for k in names]) ** best[names].to_numpy(), axis=1)
    theory = {k: fit.diagnostics.get(k, [0, 0, 0]) for k in ("wavelength", "growth_rate")}
    return score(fit, {k: truth[k] for k in names}) | {
        "combined": ((best["low"] <= values) & (values <= best["high"])).tolist(),
        "narrowing": best["narrowing"].tolist(),
        "theory": [bool(low <= truth[k] <= high) for k, (_, low, high) in theory.items()],
        "seconds": seconds,
    }


def coverage(part, first):
    run = case(f"typed/{part}-{first}", lambda: first_fit(part, first))
    print(run["output"], f"From text to a posterior: {run['seconds']:.0f} s, {run['GB']:.1f} GB\n")
    os.environ["JAXCIL_CACHE_DIR"] = f"{WORK}/{part}-cache"
    model, rows, seeds = (
        jaxcil.models.from_equations(WORK / f"{part}.txt"),
        [],
        range(first, first + TRUTHS),
    )
    print(f"{1 / np.mean([specimen(part, seed)[1]['drawn'] for seed in seeds]):.1%} forms patterns")
    for stated in (True, False):
        each = functools.partial(fitted, model, part, stated=stated)
        found = [case(f"typed/{part}-{seed}-{stated}", lambda: each(seed)) for seed in seeds]
        found = [result for result in found if "refused" not in result]
        held = column(found, "held").mean(axis=0)
        rows.append([("Unknown", "Stated")[stated], len(found), (column(found, "p") < 0.01).sum()])
        rows[-1].append(f"{held.mean():.0%} ({held.min():.0%} to {held.max():.0%})")
        for field, typical in (
            ("combined", np.mean),
            ("narrowing", np.median),
            ("theory", np.mean),
        ):
            rows[-1].append(", ".join(f"{x:.0%}" for x in typical(column(found, field), axis=0)))
        rows[-1].append(f"{np.median(column(found, 'seconds')):.1f}")
    header = ["Scale", "Fitted", "Rejected", "Constants held", "Two best combinations held"]
    table([*header, "Their narrowing", "Wavelength, growth rate held", "Seconds"], rows)


if __name__ == "__main__":
    first = int(sys.argv[1])
    for part in sys.argv[2:] or ["speed", *TEXTS]:
        if part == "speed":
            speed()
        elif part == "data":
            for each in TEXTS:
                for seed in range(first, first + TRUTHS):
                    specimen(each, seed)
        else:
            coverage(part, first)
