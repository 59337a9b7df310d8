"""Which of four models made a pattern of the reference solver, or a photograph of one.

Usage: comparison.py [first seed] [part...], from `ranking`, `twins`, `cost` and the path
of cima_spots.mat. `even` or `odd` runs half of the ranking, so that two cores can share it.
"""

import sys

import calibration
import numpy as np
import photographs
from harness import WORK, case, measure, name, table

import jaxcil

LABELS = ("FitzHugh-Nagumo", "Gierer-Meinhardt", "Brusselator", "Schnakenberg")
MODELS = {label: calibration.SUBJECTS[label].model for label in LABELS}
ARRAYS = (("scaled", (128, 128)), ("raw", (96, 96)), ("scaled", (150, 200)), ("scaled", (64, 64)))


def plan(first):
    kinds = [kind for array in ARRAYS for kind in (("photograph", None), array)]
    cases = [(label, *kind) for kind in kinds for label in LABELS]
    return [(*each, first + i) for i, each in enumerate(cases)]


def data_for(label, kind, pixels, seed):
    """A scaled array shows the first component alone, as a photograph does."""
    if kind == "photograph":
        return photographs.picture(label, kind, seed)[0]
    patterns = calibration.data_set(label, f"1 {kind}", pixels, seed)[1]
    return patterns[:, :1] if kind == "scaled" else patterns


def compare(models, subject, **options):
    """All comparisons on the same data share a checkpoint, so each model is fitted once."""
    data, seed = data_for(*subject), subject[-1]
    folder = WORK / "comparison" / f"checkpoint-{seed}"
    options |= {"observation": jaxcil.Observation(side=1), "checkpoint": folder}
    return jaxcil.compare(models, data, key=seed, progress=False, **options)


def attempt(models, subject, **options):
    try:
        return outcome(compare(models, subject, **options))
    except ValueError as error:
        if "no pattern to fit" not in str(error):
            raise
        unknown = dict.fromkeys(models, np.nan)
        return {"verdict": "refused", "best": None, "probabilities": unknown, "p": unknown}


def outcome(found):
    fields = ("best", "verdict", "probabilities", "failures", "diagnostics")
    p_values = {label: fit.p_value for label, fit in found.fits.items()}
    return {k: getattr(found, k) for k in fields} | {"p": p_values, "summary": found.summary()}


def rank(subject):
    others = {label: model for label, model in MODELS.items() if label != subject[0]}
    return (
        case(f"comparison/{subject[-1]}", lambda: attempt(MODELS, subject)),
        case(f"comparison/{subject[-1]}-left-out", lambda: attempt(others, subject)),
    )


def ranking(subjects):
    rows = [(s[0], s[1] == "photograph", s, *rank(s)) for s in subjects]
    table(
        ["Truth", "Data", "Seed", "Verdict", "Best", "The truth's probability", "Its p", "Without"],
        [
            [truth, s[1], s[-1], r["verdict"], r["best"], f"{r['probabilities'][truth]:.3f}"]
            + [f"{r['p'].get(truth, np.nan):.2g}", f"{out['verdict']} {out['best'] or ''}"]
            for truth, _, s, r, out in rows
        ],
    )
    answers = [*LABELS, "undecided", "none", "refused"]
    for photographed in (False, True):
        print("Photographs" if photographed else "Arrays")
        chosen = [(truth, r, out) for truth, kind, _, r, out in rows if kind == photographed]
        said = [
            (t, r["best"] if r["verdict"] == "favoured" else r["verdict"]) for t, r, _ in chosen
        ]
        table(["Truth", *answers], [[t, *(said.count((t, a)) for a in answers)] for t in LABELS])
        without = [out["verdict"] for *_, out in chosen]
        print("Without the truth:", {v: without.count(v) for v in sorted(set(without))}, "\n")
    claims = [(k, t) for t, *_, r, _ in rows for k, p in r["probabilities"].items() if p > 0.9]
    print(f"Of {len(claims)} probabilities over 0.9, {sum(k == t for k, t in claims)} are right.")


def twins(subjects):
    """A model beside itself, and beside itself with a parameter that the data do not need.

    The fit of a twin whose prior is in another order shares no simulation with the original's.
    """
    rows = []
    for subject in subjects:
        label, model = subject[0], MODELS[subject[0]]
        rivals = {
            "same": None,
            "reordered": dict(reversed(model.default_prior.items())),
            "needless": model.default_prior | {"nu2": (model.nu2 / 2, 2 * model.nu2)},
        }
        results = [
            case(
                f"comparison/{subject[-1]}-{rival}",
                lambda: attempt({label: model, rival: model}, subject, prior={rival: prior}),
            )
            for rival, prior in rivals.items()
        ]
        shares = [f"{r['probabilities'][rival]:.3f}" for rival, r in zip(rivals, results)]
        rows.append([*subject[:2], subject[-1], *shares])
    table(["Truth", "Data", "Seed", "The same", "Reordered", "With nu2 free"], rows)


def cost(subject):
    """Each in a new process, with nothing compiled. Nothing else should be running."""
    path, models = str(data_for(*subject)), [f"models.{name(m)}()" for m in MODELS.values()]

    def run(label, *calls):
        code = "; ".join(f"{call}, {path!r}, observation=Observation(side=1))" for call in calls)
        script = f"from jaxcil import *; {code}"
        return case(f"comparison/cost-{label}", lambda: measure("-c", script))

    whole = run("compare", f"compare([{', '.join(models)}]")
    together = run("fits", *(f"infer({model}" for model in models))
    apart = [run(label, f"infer({model}") for label, model in zip(LABELS, models)]
    rows = zip(["compare", "Its fits in one process", *LABELS], [whole, together, *apart])
    table(["", "Seconds", "GB"], [[k, f"{r['seconds']:.0f}", f"{r['GB']:.2f}"] for k, r in rows])


def gel(path):
    models = [jaxcil.models.LengyelEpstein(), *(MODELS[label] for label in LABELS[1:])]
    folder = WORK / "comparison" / "checkpoint-gel"
    found = jaxcil.compare(models, path, prior={"L": None}, checkpoint=folder)
    found.save(WORK / "comparison" / "gel.nc")
    found.plot().savefig(WORK / "comparison" / "gel.png")
    return outcome(found)


if __name__ == "__main__":
    subjects = plan(int(sys.argv[1]) if sys.argv[1:] else 0)
    for part in sys.argv[2:] or ("ranking", "twins", "cost"):
        if part in ("even", "odd"):
            for i, subject in enumerate(subjects):
                if (i + i // len(LABELS)) % 2 == (part == "odd"):
                    rank(subject)
        elif part == "ranking":
            ranking(subjects)
        elif part == "twins":
            twins([subjects[i] for i in (1, 2, 3, 5, 6, 7)])
        elif part == "cost":
            cost(subjects[1])
        else:
            result = case("comparison/gel", lambda: gel(part))
            print(result["summary"], f"{result['seconds']:.0f} s", sep="\n")
