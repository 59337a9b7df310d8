"""What a fit says of a specimen's side, age and disorder."""

from collections.abc import Iterator

import numpy as np

from .._problem.transform import reflect
from .fields import FitFields
from .knowledge import in_the_box

_NEAREST = 0.15  # of the draws
_RAREST = 0.003  # of them must lie on either side of `L`


def sentences(fit: FitFields) -> Iterator[str]:
    unknown = {name: x for name, x in fit.nuisance.items() if np.ptp(x) > 0}
    sizes = [
        f"its {name} is {_interval(unknown[name])}" for name in ("side", "age") if name in unknown
    ]
    if sizes:
        yield f"The specimen, with 90% intervals in the model's units: {', and '.join(sizes)}."
    if "disorder" in unknown and (disordered := unknown["disorder"] > 0).any():
        strength, length = (unknown[name][disordered] for name in ("disorder", "disorder_length"))
        yield (
            f"The probability that it has any disorder is {disordered.mean():.0%}. If so, the "
            f"parameters' logarithms vary by an sd of {_interval(strength, 2)}, over "
            f"{_interval(length, 2)} wavelengths."
        )


def if_it_spans(fit: FitFields) -> dict[str, np.ndarray] | None:
    """Draws of the parameters, if the unknown side were the model's `L`. Empty if it is too far.

    They are the nearest draws, moved along their regression on the side (Beaumont et al. 2002).
    """
    if np.ptp(sides := fit.nuisance.get("side", 0.0)) == 0:
        return None
    gaps = np.log(np.ravel(sides) / fit.settings["model"]["L"])
    if not _RAREST < np.mean(gaps > 0) < 1 - _RAREST:
        return {}
    near, (transform, x) = (
        np.argsort(np.abs(gaps))[: 3 + round(_NEAREST * len(gaps))],
        in_the_box(fit),
    )
    x = x[near]
    return transform.named(reflect(x - np.outer(gaps[near], np.polyfit(gaps[near], x, 1)[0])))


def _interval(draws: np.ndarray, digits: int = 3) -> str:
    return " to ".join(
        f"{float(f'{end:.{digits}g}'):g}" for end in np.quantile(draws, [0.05, 0.95])
    )
