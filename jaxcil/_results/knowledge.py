"""What the data tell beside single parameters, in words; and what would tell more."""

from collections.abc import Iterator

import numpy as np

from .._problem.transform import UNIDENTIFIED, PriorTransform
from .._statistics.regression import gains_from_knowing
from .fields import FitFields

_WORTH_STATING = 0.02  # the fraction by which a fact would narrow the intervals
_RUNNERS_UP = 2


def in_the_box(fit: FitFields) -> tuple[PriorTransform, np.ndarray]:
    transform = PriorTransform(fit.prior)
    return transform, transform.coordinates(
        np.stack([fit.samples[k].ravel() for k in transform.names], -1)
    )


def unidentified(fit: FitFields) -> list[str]:
    transform, x = in_the_box(fit)
    return [
        k for k, share in zip(transform.names, x.std(axis=0) / transform.sd) if share > UNIDENTIFIED
    ]


def of_linear_theory(fit: FitFields) -> Iterator[str]:
    found = fit.diagnostics
    if (chance := found.get("turing_unstable")) is not None:
        yield f"The probability that the uniform state is Turing-unstable is {chance:.0%}."
        if chance < 0.5:
            yield "So the pattern may have been printed by disorder, or grown from a seed."
    if "wavelength" in found:
        length, rate = (
            "{:.3g} ({:.3g} to {:.3g})".format(*ends)
            for ends in (found["wavelength"], found["growth_rate"])
        )
        yield (
            f"If it is, the wave that grows fastest has a wavelength of {length} and a growth rate "
            f"of {rate}, in the model's units."
        )


def most_useful_fact(fit: FitFields) -> Iterator[str]:
    """A parameter is judged by what it does for the others."""
    gains = dict(fit.diagnostics.get("calibration_gains", {}))
    transform, x = in_the_box(fit)
    for i, name in enumerate(transform.names if len(transform) > 1 else ()):
        (gain,) = gains_from_knowing({name: x[:, [i]]}, x[:, :0], np.delete(x, i, axis=1)).values()
        gains[f"value of {name}"] = gain
    ranked = sorted((k for k in gains if gains[k] >= _WORTH_STATING), key=lambda k: -gains[k])
    names = [{"side": "scale"}.get(name, name) for name in ranked]
    if ranked:
        yield (
            f"The one fact that would help most is the {names[0]}: it would narrow the other "
            f"intervals by about {gains[ranked[0]]:.0%}, on average."
        )
    if rest := [f"the {x} ({gains[k]:.0%})" for k, x in zip(ranked, names)][1 : 1 + _RUNNERS_UP]:
        yield f"Next: {' and '.join(rest)}."
