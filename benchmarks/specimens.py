"""Real specimens: crops of any age and tone curve, uniform or not; impostors; and real pictures.

Usage: specimens.py FIRST_SEED [part...], from `coverage`, `impostors`, `data` and a folder of the
real pictures that docs/evidence.md names. `data` only grows the specimens.
"""

import itertools
import sys
from pathlib import Path

import grown
import impostors
import matplotlib.pyplot as plt
import numpy as np
from harness import WORK, case, column, fits_table, score, table

import jaxcil

EACH = 60  # specimens of each model, uniform and disordered
IMPOSTORS = 20
MODELS = [getattr(jaxcil.models, name)() for name in grown.MODELS]
RIVAL = "random field"


def fitted(name, disordered, seed, stated):
    path, truth = grown.specimen(name, disordered, seed)
    model, seen = (
        getattr(jaxcil.models, name)(),
        jaxcil.Observation(side=truth["side"] if stated else None),
    )
    try:
        fit = jaxcil.infer(model, path, observation=seen)
    except ValueError as error:
        return {"refused": str(error)}
    ends = {k: np.quantile(fit.nuisance[k], [0.05, 0.95]) for k in ("side", "age", "disorder")}
    return score(fit, {k: truth[k] for k in model.default_prior}) | {
        "others": [bool(low <= truth[k] <= high) for k, (low, high) in ends.items()],
        "doubtful": "DOUBTFUL" in fit.summary(),
    }


def coverage(first):
    rows = []
    for stated, disordered in itertools.product((True, False), (False, True)):
        cases = [each for each in grown.plan(first, EACH) if each[1] == disordered]
        found = [case(f"specimens/{c[2]}-{stated}", lambda: fitted(*c, stated)) for c in cases]
        kept = [(c[0], result) for c, result in zip(cases, found) if "refused" not in result]
        label = f"Scale {('unknown', 'stated')[stated]}, {('uniform', 'disordered')[disordered]}"
        print(label)
        fits_table({name: [r for k, r in kept if k == name] for name in grown.MODELS})
        results = [result for _, result in kept]
        rounds = sum("atlas" not in result["diagnostics"] for result in results)
        rows.append([label, len(cases) - len(kept), rounds, column(results, "doubtful").sum()])
        rows[-1] += [f"{held:.0%}" for held in column(results, "others").mean(axis=0)]
    table(["", "Refused", "By rounds", "Doubtful", "Side held", "Age", "Disorder"], rows)


def verdict(picture):
    found = jaxcil.compare(MODELS, picture)
    return {
        "favoured": found.best if found.verdict == "favoured" else None,
        "unorganised": "no sign of self-organisation" in " ".join(found.summary().split()),
        "rejected": [found.fits[name].p_value < 0.01 for name in (*grown.MODELS, RIVAL)],
    }


def imposture(first):
    makers = {"Plantation": impostors.plantation, "Smoothed noise": impostors.smoothed_noise}
    pictures = {
        kind: [np.array(make(np.random.default_rng([9, first, i]))) for i in range(IMPOSTORS)]
        for kind, make in makers.items()
    }
    for name, disordered, seed in grown.plan(first, IMPOSTORS):
        kind = f"{name}, {'disordered' if disordered else 'uniform'}"
        pictures.setdefault(kind, []).append(grown.specimen(name, disordered, seed)[0])
    rows, names = [], (*grown.MODELS, RIVAL)
    for kind, each in pictures.items():
        found = [
            case(f"specimens/{kind}-{first}-{i}", lambda: verdict(x)) for i, x in enumerate(each)
        ]
        rows.append([kind, *(sum(r["favoured"] == name for r in found) for name in names)])
        rows[-1] += [column(found, "unorganised").sum(), *column(found, "rejected").sum(axis=0)]
    header = [f"Of {IMPOSTORS}", *(f"{name} favoured" for name in names), "No self-organisation"]
    table([*header, *(f"{name} rejected" for name in names)], rows)


def middle(field):
    return field[*(slice(max(0, n // 2 - 32), n // 2 + 32) for n in field.shape)]


def real(folder):
    """Each picture beside its imitations, in work/real.png."""
    paths = [*sorted(folder.glob("sudan/*.png")), folder / "gel_in_dish.png"]
    gel = jaxcil.read_patterns(folder / "cima_spots.mat")
    pictures = {path.stem: path for path in paths} | {"CIMA": gel}
    figure, grid = plt.subplots(len(pictures), 7, figsize=(13, 2 * len(pictures)), layout="tight")
    rows, names = [], (*grown.MODELS, RIVAL)
    for (label, picture), panels in zip(pictures.items(), grid):
        found = jaxcil.compare(MODELS, picture)
        fits = [found.fits[name] for name in names]
        rows.append(
            [label, *(f"{found.probabilities[k]:.2f}, {found.fits[k].p_value:.2g}" for k in names)]
        )
        rows[-1] += [
            "{:.2f} to {:.2f}".format(*np.quantile(fit.nuisance["disorder"], [0.05, 0.95]))
            for fit in fits[:-1]
        ]
        rows[-1] += [f"{fit.diagnostics['turing_unstable']:.2f}" for fit in fits[:-1]]
        shown = [(label, middle(fits[0].data[0, 0]))]
        shown += [(k, x[0]) for k, fit in zip(names, fits) for x in fit.predicted[:2]]
        for axes, (title, field) in zip(panels, shown):
            axes.imshow(field, cmap="gray")
            axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(WORK / "real.png")
    header = ["", *(f"{name}: probability, p" for name in names)]
    table(header + [f"{k}: {x}" for x in ("disorder", "unstable") for k in grown.MODELS], rows)


if __name__ == "__main__":
    first, parts = int(sys.argv[1]), {"coverage": coverage, "impostors": imposture}
    for part in sys.argv[2:] or parts:
        if part == "data":
            for each in grown.plan(first, EACH):
                grown.specimen(*each)
        elif part in parts:
            parts[part](first)
        else:
            real(Path(part))
