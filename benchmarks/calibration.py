"""Coverage of the default method on the reference solver's patterns.

Truths come from all of the default prior that forms patterns. The fit is told nothing about the
data. Usage: calibration.py [first seed] [data] [quick], where `data` only makes the patterns, and
`quick` leaves out Lengyel-Epstein, whose sharp fronts can take an hour to fit.
"""

import sys
from typing import NamedTuple

import numpy as np
import reference
from harness import WORK, case, figures, fits_table, scaled, score, table

import jaxcil
from jaxcil import models


class Subject(NamedTuple):
    model: models.Model
    equations: object
    fits: int  # few where the reference solver takes minutes for a pattern


LINE = models.Schnakenberg(grid=jaxcil.Grid(128), L=2.0)
SUBJECTS = {
    "FitzHugh-Nagumo": Subject(models.FitzHughNagumo(), reference.fitzhugh_nagumo, 7),
    "Gierer-Meinhardt": Subject(models.GiererMeinhardt(), reference.gierer_meinhardt, 7),
    "Brusselator": Subject(models.Brusselator(), reference.brusselator, 7),
    "Schnakenberg": Subject(models.Schnakenberg(), reference.schnakenberg, 7),
    "Lengyel-Epstein": Subject(models.LengyelEpstein(), reference.lengyel_epstein, 2),
    "Schnakenberg on a line": Subject(
        LINE, lambda **truth: reference.schnakenberg(**truth)._replace(side=2.0, mesh=512), 10
    ),
}
KINDS = ("1 scaled", "1 raw", "20 raw")
PIXELS = [(64, 64), (256, 256), (48, 48), (150, 200), (128, 128), (512, 512), (96, 96), (100, 70)]
POINTS = [(128,), (200,), (512,), (96,)]


def prior_of(model):
    """Two parameters of each model: the rest, and the side, are known."""
    return dict(list(model.default_prior.items())[:2])


def grows(equations):
    """Whether linear theory has some wave outgrow the noise."""
    u, v = equations.steady
    jacobian = 1e20 * np.imag(
        [equations.kinetics(u + 1e-20j, v), equations.kinetics(u, v + 1e-20j)]
    )
    waves = np.linspace(0, 200, 400)[:, None, None] / equations.side
    rates = np.linalg.eigvals(jacobian.T - waves**2 * np.diag(equations.diffusion)).real
    return rates[1:].max() > max(rates[0].max(), 0)


def draw(subject, count, pixels, rng):
    """A truth at which every run forms a pattern, and `count` of those patterns."""
    model = subject.model
    while True:
        truth = {k: np.exp(rng.uniform(*np.log(ends))) for k, ends in prior_of(model).items()}
        equations, patterns = subject.equations(**truth), []
        while grows(equations) and len(patterns) < count:
            made = reference.pattern(equations, pixels, rng, cells=max(model.grid.shape))
            if made[0].std() < 5 * reference.NOISE:
                break
            patterns.append(made)
        if len(patterns) == count:
            return truth, np.array(patterns)


def data_set(label, kind, pixels, seed):
    path = WORK / "patterns" / f"{seed}.npz"
    if not path.exists():
        count = int(kind.split()[0])
        truth, patterns = draw(SUBJECTS[label], count, pixels, np.random.default_rng([3, seed]))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := path.with_suffix(".partial.npz"), patterns=patterns, **truth)
        partial.replace(path)
    stored = dict(np.load(path))
    patterns = stored.pop("patterns")
    truth = {name: float(value) for name, value in stored.items()}
    return truth, scaled(patterns) if "scaled" in kind else patterns


def fit(label, kind, pixels, seed):
    truth, data = data_set(label, kind, pixels, seed)
    model = SUBJECTS[label].model
    return score(jaxcil.infer(model, data, prior=prior_of(model), key=seed, progress=False), truth)


def plan(first):
    """Each subject meets each kind of data, and the sizes go round at another pace."""
    for i in range(10):
        for s, (label, subject) in enumerate(SUBJECTS.items()):
            sizes = POINTS if subject.model is LINE else PIXELS
            if i < subject.fits:
                yield label, KINDS[i % 3], sizes[(i + 3 * s) % len(sizes)], first + 10 * i + s


if __name__ == "__main__":
    cases = list(plan(int(sys.argv[1]) if sys.argv[1:] else 0))
    cases = [c for c in cases if not ("quick" in sys.argv and c[0] == "Lengyel-Epstein")]
    if "data" in sys.argv:
        for arguments in cases:
            data_set(*arguments)
    else:
        results = [case(f"calibration/{c[-1]}", lambda: fit(*c)) for c in cases]
        rows = [
            [*c, figures(r["error"]), figures(r["z"]), f"{r['p']:.2g}", len(r["warnings"])]
            for c, r in zip(cases, results)
        ]
        table(["Model", "Data", "Pixels", "Seed", "Error, %", "z", "p", "Warnings"], rows)
        groups = {(label, kind): [] for label in SUBJECTS for kind in KINDS}
        for c, result in zip(cases, results):
            groups[c[:2]].append(result)
        fits_table({", ".join(key): group for key, group in groups.items() if group})
