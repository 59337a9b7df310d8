"""Real specimens: crops of any age and tone curve, uniform or not; impostors; and real pictures.

Usage: specimens.py FIRST_SEED [part...], from `coverage`, `impostors`, `data` and a folder of the
real pictures that docs/evidence.md names. `data` only grows the specimens.
"""

import itertools
import sys
from pathlib import Path

import grown
import impostors
import numpy as np
import scipy.special
from harness import WORK, case, column, fits_table, score, table

import jaxcil
from jaxcil._atlas import ready
from jaxcil._results.verdict import headline

EACH = 60  # specimens of each model, uniform and disordered
IMPOSTORS = 20
ALL = [kind() for kind in ready.NAMES if kind.__name__ in jaxcil.models.__all__]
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
    try:
        found = jaxcil.compare(ALL, picture, progress=False)
    except ValueError as error:
        return {"refused": str(error)}
    p_values = {name: fit.p_value for name, fit in found.fits.items()}
    return {"logs": found.diagnostics["log_evidence"], "p": p_values}


def favoured(result, among):
    """The ready atlases share one classifier, so fewer candidates keep the same evidences."""
    shares = scipy.special.softmax([result["logs"][name] for name in among])
    best = among[shares.argmax()]
    return best if shares.max() >= 0.9 and result["p"][best] >= 0.01 else None


def imposture(first):
    makers = {"Plantation": impostors.plantation, "Smoothed noise": impostors.smoothed_noise}
    pictures = {
        kind: [np.array(make(np.random.default_rng([9, first, i]))) for i in range(IMPOSTORS)]
        for kind, make in makers.items()
    }
    for name, disordered, seed in grown.plan(first, IMPOSTORS):
        kind = f"{name}, {'disordered' if disordered else 'uniform'}"
        pictures.setdefault(kind, []).append(grown.specimen(name, disordered, seed)[0])
    rows = []
    for kind, each in pictures.items():
        cases = [
            case(f"contests/{kind}-{first}-{i}", lambda: verdict(x)) for i, x in enumerate(each)
        ]
        found, names = [r for r in cases if "logs" in r], [*(type(m).__name__ for m in ALL), RIVAL]
        true = {"Plantation": None, "Smoothed noise": RIVAL}.get(kind, kind.split(",")[0])
        rows.append([kind, len(found), sum(next(iter(r["logs"])) == true for r in found)])
        for among in (names, [*grown.MODELS, RIVAL], [name for name in names if name != true]):
            best = [favoured(r, among) for r in found]
            right = sum(name == true for name in best if name)
            rows[-1].append(f"{right}, {sum(map(bool, best)) - right}")
        rows[-1].append(sum(max(r["p"].values()) < 0.01 for r in found))
    header = ["Favoured, rightly and wrongly: among all", "Among two", "Without the truth"]
    table(["", "Pictures", "The truth leads", *header, "All are rejected"], rows)


def real(folder):
    """Each comparison's figure goes to work/."""
    paths = [*sorted(folder.glob("sudan/*.png")), folder / "vegetation_tile.png"]
    rows = []
    for path in (*paths, folder / "cima_spots.mat", folder / "gel_in_dish.png"):
        found = jaxcil.compare(ALL, path, progress=False)
        found.plot().savefig(WORK / f"{path.stem}.png")
        told = [
            f"{name} {share:.2f} (p = {found.fits[name].p_value:.2g})"
            for name, share in found.probabilities.items()
            if share >= 0.05
        ]
        disorder = found.fits[next(iter(found.fits))].nuisance.get("disorder", np.nan)
        rows.append([path.stem, "; ".join(told), f"{np.median(disorder):.2f}", headline(found)])
    table(["", "Probabilities over 0.05", "The leader's disorder", "Verdict"], rows)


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
