"""What a picture does not say of its specimen: its size, its age, and how uniform it is.

These are coordinates of the posterior, beside the parameters, unless they are stated.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.grid import Grid
from .._grids.series import resample
from .._observation.effects.base import ends_of
from .._observation.options import Observation
from .._solvers.disorder import Disordered
from .._solvers.structure import form_of
from ..initial import MaternField
from ..models import Model
from ..models._random_field import RandomField
from ..priors import LogUniform, Uniform
from .transform import Prior

SIDE, AGE = "specimen.side", "specimen.age"
# The first is the root of the strength, and below 0 there is none. The second is in wavelengths.
DISORDER, LENGTH = "specimen.disorder", "specimen.disorder_length"

_ROOT = 0.8
_DISORDERS: dict[str, Prior] = {DISORDER: Uniform(-_ROOT, _ROOT), LENGTH: LogUniform(0.08, 1.0)}

_AGES = np.array([0.5, 3.0])  # times t_end
_SMOOTHNESS = np.log([0.7, 10.0])  # the logarithm of Matérn's
_FARTHEST = 3.0  # standard deviations, since rare extremes would set the solver's steps


class Disorder(eqx.Module):
    """Each named parameter's logarithm is a Matérn field of its own.

    One has the full strength as its standard deviation, and the others any share of that.

    Attributes:
        waves: wavelengths along the domain's longest side.
        root: the value of `DISORDER`, unless that is drawn.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    waves: Any
    root: Any = 0.0

    @classmethod
    def of(cls, fitted: Mapping[str, Any], waves: float, root: float = 0.0) -> "Disorder":
        return cls(_in_the_equations(fitted), np.array(waves), np.array(root))

    def strength(self, values: Mapping[str, Any]) -> Any:
        return _squared(values.get(DISORDER, self.root))

    def apply(self, model: Model, own: Grid, values: Mapping[str, Any], key: Array) -> Model:
        """The fields are drawn on the grid `own`, so that a finer one meets the same."""
        shape, share, noise = jax.random.split(key, 3)
        smoothness: Any = jnp.exp(jax.random.uniform(shape, (), jnp.float32, *_SMOOTHNESS))
        law = MaternField(1.0, values[LENGTH] / self.waves, smoothness)
        fields = law.sample(noise, jnp.zeros((len(self.names), *own.shape)), own)
        fields = resample(fields.clip(-_FARTHEST, _FARTHEST), model.grid.shape, own.periodic)
        shares = jax.random.uniform(share, (len(self.names), 1, 1), jnp.float32)
        factors = jnp.exp(self.strength(values) * shares / shares.max() * fields)
        return Disordered.of(model, dict(zip(self.names, factors)))


def stated(given: Observation) -> dict[str, np.ndarray]:
    """The two ends of each coordinate that is stated. They are equal if it is a number."""
    ends = {AGE: given.age, DISORDER: None if given.disorder is None else np.sqrt(given.disorder)}
    return {name: ends_of(x) for name, x in ends.items() if x is not None}


def usual_priors(model: Model, fitted: Mapping[str, Any], given: Observation) -> dict[str, Prior]:
    """For the age, unless `t_end` is fitted, and the disorder, if any parameter could have it."""
    priors: dict[str, Prior] = {}
    if isinstance(model, RandomField):
        return priors
    if "t_end" not in fitted:
        ages = np.r_[_AGES * model.parameters["t_end"], stated(given).get(AGE, [])]
        priors[AGE] = LogUniform(float(ages.min()), float(ages.max()))
    elif given.age is not None:
        raise ValueError("age takes the place of t_end, so t_end cannot be fitted too. Drop one.")
    return priors | _DISORDERS if _in_the_equations(fitted) else priors


def unknowns(
    model: Model, fitted: Mapping[str, Any], given: Observation, *, real: bool
) -> dict[str, Prior]:
    """For simulations of a fit's own. Unless the specimen is `real`, only what is stated."""
    priors = narrowed(usual_priors(model, fitted, given), given)
    possible = len(model.grid.shape) == 2 and form_of(model).uniform and _in_the_equations(fitted)
    if np.any(given.disorder) and not possible:
        raise ValueError(
            "disorder needs a 2-D model that is the same at every place and time, and a fitted "
            "parameter of its equations. Leave it out."
        )
    wanted = [AGE] * (real or given.age is not None)
    wanted += [*_DISORDERS] * bool(possible and (real or given.disorder is not None))
    return {name: prior for name, prior in priors.items() if name in wanted}


def narrowed(priors: Mapping[str, Prior], given: Observation) -> dict[str, Prior]:
    """Without those that are stated as a number, and cut to any range that is stated."""
    left = dict(priors)
    for name, (low, high) in stated(given).items():
        if name not in left or low == high:
            left.pop(name, None)
        elif name == AGE:
            left[name] = LogUniform(low, high)
        else:
            left[name] = Uniform(low or -_ROOT, high)
    return {k: prior for k, prior in left.items() if k != LENGTH or np.any(given.disorder != 0)}


def known(given: Observation, side: float | None) -> dict[str, float]:
    """The coordinates that have one value."""
    fixed = {name: low for name, (low, high) in stated(given).items() if low == high}
    return fixed if side is None else {SIDE: side} | fixed


def notes(unknown: Collection[str], *, whole: bool) -> Iterator[str]:
    """What is assumed: that these are `unknown`, and whether the data are the `whole` domain."""
    if whole:
        yield "the data are the whole domain, whose side is L; if they are not, fit L or state side"
    if names := [name.removeprefix("specimen.") for name in unknown if name != LENGTH]:
        yield f"unknown, and integrated out: the specimen's {', '.join(names)}"


def as_parameters(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `values` that a model has, under its names for them."""
    names = {SIDE: "L", AGE: "t_end"}
    others = ("observation.", *_DISORDERS)
    return {names.get(k, k): x for k, x in values.items() if not k.startswith(others)}


def as_reported(values: Mapping[str, Any]) -> dict[str, Any]:
    """Under the names, and in the units, that users see."""
    return {
        name.removeprefix("specimen."): _squared(x) if name == DISORDER else x
        for name, x in values.items()
    }


def _in_the_equations(fitted: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(name for name in fitted if name not in ("L", "t_end") and "." not in name)


def _squared(root: Any) -> Any:
    return (root * (root > 0)) ** 2
