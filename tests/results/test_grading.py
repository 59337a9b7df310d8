import dataclasses
from pathlib import Path

import numpy as np
import pytest

import jaxcil
from jaxcil._results.specimen import if_it_spans
from jaxcil.priors import LogUniform

SAVED = Path(__file__).parents[1] / "fixtures" / "0.2.0" / "picture.nc"
NOISE = np.random.default_rng(0).normal(size=(3, 4, 2000))


def a_fit(logs, **fields):
    fit = jaxcil.load(SAVED)
    name = next(iter(fit.samples))
    own = {"samples": {name: np.exp(logs)}, "prior": {name: LogUniform(np.exp(-1), np.e)}}
    return dataclasses.replace(fit, **own | fields)


@pytest.mark.parametrize(
    ("p", "far_off", "at_an_edge", "words"),
    [
        (0.009, 0, False, "does NOT explain"),
        (0.011, 6, True, "DOUBTFUL, since few of the model's patterns are as unusual and 6 feat"),
        (0.04, 0, False, "DOUBTFUL"),
        (0.15, 0, True, "edge holds back"),
        (0.6, 6, True, "DOUBTFUL"),
        (0.15, 1, False, "no sign"),
        (0.6, 0, True, "no sign"),
    ],
)
def test_the_verdict_weighs_all_the_signs(p, far_off, at_an_edge, words):
    logs = 1 - 0.1 * np.abs(NOISE[0]) if at_an_edge else 0.1 * NOISE[0]
    residuals = {str(i): 4.0 * (i < far_off) for i in range(50)}
    text = " ".join(a_fit(logs, p_value=p, residuals=residuals).summary().split())
    assert words in text and ("no sign" in text) == (words == "no sign")


def test_the_answer_for_a_picture_that_spans_L_is_the_conditional_one():
    def spanning(offset):
        gaps = offset + 0.2 * NOISE[0]
        fit = a_fit(0.1 + 0.8 * gaps + 0.02 * NOISE[1])
        sides = fit.settings["model"]["L"] * np.exp(gaps)
        return if_it_spans(dataclasses.replace(fit, nuisance={"side": sides}))

    (draws,) = spanning(0.4).values()
    assert [np.log(draws).mean(), np.log(draws).std()] == pytest.approx([0.1, 0.02], abs=0.004)
    assert spanning(1.0) == {}
