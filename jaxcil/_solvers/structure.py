"""The form of a model's equations, which decides their solver and what theory applies to them."""

from typing import Any, NamedTuple

import numpy as np

from ..models._calling import per_structure, takes_time
from ..models._equations import fixed_values
from ..models._reaction_diffusion import is_plain
from .symbols import Symbol, Term, symbolic_rates


class Form(NamedTuple):
    """What is certain of a model's equations.

    Attributes:
        powers: the degrees of the polynomials p_i, if the equations are semilinear:
            u_i' = p_i(lap) u_i + w_i . grad u_i + f_i(u, x, t), with constant w_i.
        drifts: for each component, the axes along which w_i may not be zero. They are periodic.
        uniform: they are the same at every place and time, and are made of the grid's operators.
        damped: they are not semilinear, but are ruled by a linear term of fourth order or more.
    """

    powers: tuple[int, ...] | None = None
    drifts: tuple[tuple[int, ...], ...] = ()
    uniform: bool = False
    damped: bool = False

    @property
    def moves(self) -> bool:
        return any(self.drifts)

    @property
    def is_reaction_diffusion(self) -> bool:
        return max(self.powers or [0]) == 1 and not self.moves

    @property
    def needs_waves(self) -> bool:
        """Whether an exponential method applies, and a stabilised one would be far slower."""
        return max(self.powers or [0]) > 1 or self.moves or self.damped


@per_structure
def form_of(model: Any) -> Form:
    if hasattr(model, "_uniform"):  # disorder changes only the terms without derivatives
        return form_of(model._uniform)._replace(uniform=False)
    count, grid = len(model.components), model.grid
    if is_plain(model):
        return Form((1,) * count, ((),) * count, not takes_time(model.kinetics, count))
    if (rates := symbolic_rates(model)) is None or any(fixed_values(model)):
        return Form()
    uniform = not any(rate.varying for rate in rates)

    def diagonal(term: Term, i: int) -> bool:
        drift = term.order == 1 and grid._wraps[term.slopes[0]]
        return not term.order or (term.component == i and (drift or not term.slopes))

    local = not any(term.order for rate in rates for term in rate.rest or ())
    if not (local and all(diagonal(t, i) for i, rate in enumerate(rates) for t in rate.linear)):
        return Form(uniform=uniform, damped=uniform and _is_damped(rates))
    powers = tuple(max([0, *(term.power for term in rate.linear)]) for rate in rates)
    drifts = tuple(tuple(sorted(a for term in rate.linear for a in term.slopes)) for rate in rates)
    return Form(powers, drifts, uniform)


def _is_damped(rates: list[Symbol]) -> bool:
    """Whether, round every loop of influences, leading terms have more derivatives than the rest.

    Short waves are then ruled by the leading terms, which are linear and each of one component.
    At second order a stabilised method is as quick, and follows the coupling better.
    """
    excess = np.full((len(rates),) * 2, -np.inf)
    highest = 0
    for i, rate in enumerate(rates):
        leading = {t for t in rate.linear if t.component == i and t.power and not t.slopes}
        top = max((term.order for term in leading), default=0)
        highest = max(highest, top)
        for term in (rate.linear - leading) | (rate.rest or frozenset()):
            tie_break = bool(term.order) / (len(rates) + 1)
            excess[i, term.component] = max(excess[i, term.component], term.order - top + tie_break)
    for via in range(len(rates)):  # Floyd and Warshall
        excess = np.maximum(excess, excess[:, via, None] + excess[via])
    return highest > 2 and bool(excess.diagonal().max() <= 0)
