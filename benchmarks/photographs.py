"""Coverage on photographs and figures of the reference solver's patterns.

Truths come from all of the default prior that forms patterns. The fit gets the file, and its
scale. Usage: photographs.py [first seed] [data], where `data` only
makes the pictures.
"""

import sys

import darkroom
import numpy as np
from calibration import SUBJECTS, draw
from harness import WORK, case, column, figures, fits_table, rms, score, table

import jaxcil

SIDES = {"photograph": 1.0, "figure": 1.0, "dish": 1.5, "wide view": 2.5}
PIXELS = 256  # to a unit of length
KINDS = ("photograph", "dish", "figure", "photograph", "photograph", "wide view")
FITS = {"Brusselator": 12, "Gierer-Meinhardt": 12, "Schnakenberg": 6}


def field_for(label, kind, seed):
    path, side = WORK / "patterns" / f"photograph-{seed}.npz", SIDES[kind]
    if not path.exists():
        subject = SUBJECTS[label]

        def equations(**truth):
            usual = subject.equations(**truth)
            return usual._replace(side=side, mesh=round(side * usual.mesh))

        model = subject.model.replace(grid=jaxcil.Grid((round(64 * side),) * 2))
        wider = subject._replace(model=model, equations=equations)
        truth, made = draw(wider, 1, (round(PIXELS * side),) * 2, np.random.default_rng([4, seed]))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := path.with_suffix(".partial.npz"), field=made[0, 0], **truth)
        partial.replace(path)
    stored = dict(np.load(path))
    return stored.pop("field"), {name: float(value) for name, value in stored.items()}


def picture(label, kind, seed):
    field, truth = field_for(label, kind, seed)
    rng = np.random.default_rng([5, seed])
    path = WORK / "photographs" / f"{seed}.{rng.choice(['jpg', 'png'])}"
    path.parent.mkdir(parents=True, exist_ok=True)
    if kind == "figure":
        darkroom.as_a_figure(field, rng, path)
    else:
        take = darkroom.in_a_dish if kind == "dish" else darkroom.photograph
        take(field, rng).save(path, quality=int(rng.integers(70, 96)))
    return path, truth


def fit(label, kind, seed, model=None):
    path, truth = picture(label, kind, seed)
    scale = {"pixel_size": 1 / PIXELS} if SIDES[kind] > 1 else {"side": 1.0}
    observation = jaxcil.Observation(**scale)
    fitted = jaxcil.infer(
        model or SUBJECTS[label].model, path, observation=observation, key=seed, progress=False
    )
    return score(fitted, {} if model else truth)


def plan(first):
    for i in range(max(FITS.values())):
        for s, (label, count) in enumerate(FITS.items()):
            if i < count:
                yield label, KINDS[(i + s) % len(KINDS)], first + 3 * i + s


def impostors(cases):
    """Spots, shown to a model that makes only stripes."""
    return [c for c in cases if c[0] != "Brusselator" and c[1] == "photograph"][:3]


if __name__ == "__main__":
    cases = list(plan(int(sys.argv[1]) if sys.argv[1:] else 0))
    if "data" in sys.argv:
        for arguments in cases:
            picture(*arguments)
    else:
        results = [case(f"photographs/{c[-1]}", lambda: fit(*c)) for c in cases]
        rows = [
            [*c, figures(r["error"]), figures(r["z"]), f"{r['p']:.2g}", round(r["seconds"])]
            for c, r in zip(cases, results)
        ]
        table(["Model", "Picture", "Seed", "Error, %", "z", "p", "Seconds"], rows)
        fits_table(groups := {k: [r for c, r in zip(cases, results) if c[0] == k] for k in FITS})
        rows = [[k, figures(rms(column(g, "z") * column(g, "sd")))] for k, g in groups.items()]
        table(["Model", "RMS error of the posterior mean, %"], rows)
        stripes = SUBJECTS["FitzHugh-Nagumo"].model
        for c in impostors(cases):
            result = case(f"photographs/{c[-1]}-as-stripes", lambda: fit(*c, stripes))
            print(f"FitzHugh-Nagumo on a photograph of {c[0]}: p = {result['p']:.2g}")
