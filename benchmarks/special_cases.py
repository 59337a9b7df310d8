"""Single fits that probe one thing each."""

import numpy as np
from harness import LINES, TURING, case, figures, name, scaled, score, table

import jaxcil

GM = TURING[1]
FOUR = GM.default_prior | {"nu1": (0.000125, 0.0005), "nu2": (0.005, 0.02)}


def noisy(patterns):
    return patterns + np.random.default_rng(0).normal(0, 0.02, patterns.shape)


CASES = {
    "Gierer-Meinhardt, four parameters, 1 raw": (GM, FOUR, 1, np.asarray),
    "Gierer-Meinhardt, 1 scaled, rounded to 8 bits": (
        GM,
        None,
        1,
        lambda p: np.round(255 * scaled(p)) / 255,
    ),
    "Gierer-Meinhardt, 1 scaled, 2% noise": (GM, None, 1, lambda p: noisy(scaled(p))),
} | {f"{name(model)}, 100 raw": (model, None, 100, np.asarray) for model in LINES}


def fit(model, prior, n, measure):
    data = measure(jaxcil.simulate(model, n, key=1, rtol=1e-7).patterns)
    done = jaxcil.infer(model, data, prior=prior, progress=False)
    return score(done, {k: model.parameters[k] for k in done.map})


def wrong_model():
    return {
        "p": jaxcil.infer(GM, scaled(jaxcil.simulate(TURING[0]).patterns), progress=False).p_value
    }


if __name__ == "__main__":
    rows = []
    for i, (label, arguments) in enumerate(CASES.items()):
        r = case(f"special/{i}", lambda: fit(*arguments))
        rows.append(
            [
                label,
                figures(r["error"]),
                figures(r["sd"]),
                f"{sum(r['held'])}/{len(r['held'])}",
                f"{r['p']:.2g}",
                f"{r['seconds']:.0f}",
            ]
        )
    table(["Fit", "Error, %", "Stated sd, %", "Held by 90% interval", "p", "Seconds"], rows)
    print(f"Fitting a FitzHugh-Nagumo pattern: p = {case('special/wrong', wrong_model)['p']:.2g}")
