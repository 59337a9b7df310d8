"""The pieces of the paper's methods, for combining in other ways than `jaxcil.infer` does."""

from collections.abc import Sequence
from typing import Any

from .._features.norms import distances, ecdf
from .._observation.options import Observation
from .._problem.problem import pose
from .._runtime.keys import Key
from .._solvers.stepper import Stepper
from ..methods import MCIL, SCIL, _from_name
from ..models import Model
from ._costs import Cost, Evaluation, build
from ._evolution import Optimum, differential_evolution
from ._gaussianity import Gaussianity, gaussianity, plot_ecdf
from ._samplers import adaptive_metropolis, dram

__all__ = [
    "Cost",
    "Evaluation",
    "Gaussianity",
    "Optimum",
    "adaptive_metropolis",
    "cost",
    "differential_evolution",
    "distances",
    "dram",
    "ecdf",
    "gaussianity",
    "plot_ecdf",
]


def cost(
    model: Model,
    data: Any,
    *,
    method: str | MCIL | SCIL = "mcil",
    observation: Observation | None = None,
    features: Sequence[str] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
) -> Cost:
    """The paper's cost for these data, as a function of (parameters, key).

    The arguments are those of `jaxcil.infer`; `key` draws MCIL's bootstrap. A parameter that a
    call leaves out keeps its value in `model`. If the data are noisy or blurred, state by how much
    in `observation`, or pass "observation.blur" and "observation.noise.<component>" in each call.
    An array of the grid's shape is taken as made on that grid, unless `observation` says otherwise.
    """
    settings = _from_name(method)
    if not isinstance(settings, MCIL | SCIL):
        raise ValueError('Only "cil", "mcil" and "scil" have a cost function.')
    (problem,) = pose(model, data, None, observation, solver, tolerance, max_steps, fitting=False)
    return build(problem, settings, features, key)
