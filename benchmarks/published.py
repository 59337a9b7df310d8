"""Pictures that other people published. docs/evidence.md says where to get them.

Usage: published.py FOLDER [figure] [figure-on-grid] [cima] [gel]
"""

import sys
from pathlib import Path

from harness import WORK, case, figures, table

import jaxcil


class Offset(jaxcil.models.FitzHughNagumo):
    """As the figure's author ran it, from noise about zero."""

    def kinetics(self, v, w):
        inhibitor, activator = super().kinetics(v, w)
        return inhibitor, activator - 0.005


def figure(folder, continuum=None):
    grid, noise = jaxcil.Grid((100, 100), periodic=True), jaxcil.initial.GaussianNoise(0.05)
    model = Offset(nu1=100.0, nu2=1.0, L=100.0, t_end=15.0, grid=grid, initial=noise)
    seen = jaxcil.Observation(
        components=["w"], panel=1, continuum=continuum, side=100.0, age=15.0, disorder=0
    )
    return jaxcil.infer(model, folder / "two_panel_figure.png", observation=seen, progress=False)


def gel(folder, name):
    return jaxcil.infer(jaxcil.models.LengyelEpstein(), folder / name)


def report(fit, label):
    fit.plot().savefig(WORK / f"{label}.png")
    posterior = {k: [x.mean(), x.std(), *fit.interval()[k]] for k, x in fit.samples.items()}
    return {"posterior": posterior, "summary": fit.summary()}


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    fits = {"figure": figure, "figure-on-grid": lambda folder: figure(folder, False)}
    fits["cima"] = lambda folder: gel(folder, "cima_spots.mat")
    fits["gel"] = lambda folder: gel(folder, "gel_in_dish.png")
    for part in sys.argv[2:] or fits:
        result = case(f"published/{part}", lambda: report(fits[part](Path(sys.argv[1])), part))
        print(result["summary"], f"{result['seconds']:.0f} s", sep="\n")
        rows = [[k, figures(v)] for k, v in result["posterior"].items()]
        table(["Parameter", "Mean, sd, 90% interval"], rows)
