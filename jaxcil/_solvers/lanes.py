"""Many trajectories at once, on an accelerator.

Under a plain `vmap` each step waits for the trajectory with the most stages, and the batch for the
one with the most steps. Here a fixed number of lanes all take the same few stages at every turn,
each at its own place in its own step, and a lane that is done takes the next trajectory from a
queue. The steps are those of `Trajectory.integrate`, whatever the other lanes hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime import batching
from .control import report_of
from .stabilised import Stabilised
from .stepper import Attempt
from .system import State, SystemTerm
from .trajectory import Ending, Trajectory
from .trbdf2 import TRBDF2

_PAIRS = 6  # of stages in a turn. More waste the end of a step; fewer conclude in vain more often
_TURNS = 4  # between refills, each of which makes the host wait for the device
_IDLE = np.array([0, 1, 0, 0, 0], np.float32)  # the row of a stage that changes nothing
_SLIVER = 100  # roundings of the time, which are too little for a last step, as in Diffrax


class _Lane(NamedTuple):
    now: Ending
    until: Array  # the end of this step
    carry: Any
    pairs: Array  # of stages, that this step has taken
    increments: tuple[State, State]  # of the last two of those


class _Pool(NamedTuple):
    lanes: _Lane
    places: Array  # in the queue, of the trajectory that each lane has
    fresh: Array  # whether it has only just taken that
    endings: Ending
    turns: Array


def integrate_all(
    trajectory: Callable[[Array], Trajectory], count: int, distinct: Array
) -> tuple[Ending, Array]:
    """The endings of `trajectory(i)` for each i below `count`, and how many turns they took.

    Args:
        distinct: how many differ. The rest are padding, and repeat the last of these.
    """
    items = jnp.arange(count)
    effort = jax.vmap(lambda i: _effort(trajectory(i)))(items)
    # The longest go first, so that the others run beside them.
    queue = jnp.argsort(jnp.where(items < distinct, -effort, jnp.inf))
    width = min(count, batching.lanes(_footprint(trajectory(items[0]))))

    def advance(item: Array, fresh: Array, lane: _Lane) -> tuple[_Lane, Array]:
        own = trajectory(item)
        lane = _where(fresh, _start(own), lane)
        lane = lax.fori_loop(0, _TURNS, lambda _, lane: _turn(own, lane), lane)
        return lane, ~_running(own, lane.now)

    def refill(pool: _Pool) -> _Pool:
        held = queue[jnp.minimum(pool.places, distinct - 1)]
        lanes, done = jax.vmap(advance)(held, pool.fresh, pool.lanes)
        done &= pool.places < distinct
        rows = jnp.where(done, held, count + items[:width])
        endings = jax.tree.map(
            lambda kept, new: kept.at[rows].set(new, mode="drop", unique_indices=True),
            pool.endings,
            lanes.now,
        )
        places = jnp.where(done, pool.places.max() + jnp.cumsum(done), pool.places)
        return _Pool(lanes, places, done, endings, pool.turns + _TURNS)

    lane = jax.eval_shape(lambda i: _start(trajectory(i)), items[0])
    empty = _zeros(width, lane), items[:width], jnp.ones(width, bool), _zeros(count, lane.now)
    pool = lax.while_loop(lambda p: p.places.min() < distinct, refill, _Pool(*empty, jnp.int32(0)))
    return jax.tree.map(lambda x: x[jnp.minimum(items, distinct - 1)], pool.endings), pool.turns


def _effort(own: Trajectory) -> Array:
    """A finite number that tends to grow with the work."""
    radius = own.system.spectral_radius(0 * own.end, own.y0) if _pauses(own) else 1
    return jnp.nan_to_num(own.end * radius)


def _footprint(own: Trajectory) -> int:
    """How many numbers of a state would take a lane's room."""
    size = sum(u.size for u in own.y0)
    dense = isinstance(own.stepper, TRBDF2) and own.system.bandwidth is None
    return max(size, dense * size**2 // 16)


def _pauses(own: Trajectory) -> bool:
    return isinstance(own.stepper, Stabilised)


def _start(own: Trajectory) -> _Lane:
    terms, stepper, t = SystemTerm(own.system), own.stepper, 0 * own.end
    order = stepper.error_order(terms)
    until, history = own.controller.init(terms, t, own.end, own.y0, None, None, stepper.func, order)
    now = Ending(t, own.y0, diffrax.RESULTS.successful, history, jnp.int32(0))
    carry = stepper.init(terms, t, until, own.y0, None)
    return _Lane(now, until, carry, jnp.int32(0), (own.y0, own.y0) if _pauses(own) else ((), ()))


def _running(own: Trajectory, now: Ending) -> Array:
    return diffrax.is_successful(now.result) & (now.t < own.end)


def _turn(own: Trajectory, lane: _Lane) -> _Lane:
    now, results = lane.now, diffrax.RESULTS
    made, increments, ready = _attempt(own, lane)
    report = jax.tree.map(lambda x: jnp.where(jnp.isnan(x), jnp.inf, x), report_of(made, now.t))
    keep, t, until, _, history, result = own.controller.adapt_step_size(
        now.t, lane.until, now.y, made.y, None, report, own.stepper.error_order(None), now.history
    )
    last = until > own.end * (1 - _SLIVER * jnp.finfo(t.dtype).eps)
    until = jnp.where(last, jnp.where(keep, own.end, (t + own.end) / 2), until)
    spent = (history.attempts >= own.max_steps) & diffrax.is_successful(result) & (t < own.end)
    result = results.where(spent, results.max_steps_reached, result)

    ready &= _running(own, now)
    y, carry = _where(ready & keep, (made.y, made.carry), (now.y, lane.carry))
    new = Ending(t, None, result, history, now.steps + keep), until, jnp.int32(0)
    now, until, pairs = _where(ready, new, (now._replace(y=None), lane.until, lane.pairs + _PAIRS))
    return _Lane(now._replace(y=y), until, carry, pairs, increments)


def _attempt(own: Trajectory, lane: _Lane) -> tuple[Attempt, tuple[State, State], Array]:
    """Also gives the increments so far, and whether the attempt is whole."""
    system, stepper, t, y = own.system, own.stepper, lane.now.t, lane.now.y
    h = lane.until - t
    if not isinstance(stepper, Stabilised):
        return stepper._attempt(system, t, h, y, lane.carry), lane.increments, jnp.array(True)
    plan = stepper._plan(system, t, h, y, lane.carry)

    def two_stages(increments: tuple[State, State], rows: Array) -> tuple[Any, None]:
        last, older = increments
        older = system.stage(t, h, y, plan.f, rows[0], last, older)
        return (system.stage(t, h, y, plan.f, rows[1], older, last), older), None

    stages = 1 + 2 * lane.pairs + np.arange(2 * _PAIRS).reshape(_PAIRS, 2)
    rows = jnp.where(stages[..., None] <= 2 * plan.pairs, plan.rows[stages], _IDLE)
    increments = _where(lane.pairs == 0, system.first_stage(h, plan.f, plan.rows), lane.increments)
    increments, _ = lax.scan(two_stages, increments, rows)
    made = stepper._conclude(system, t, h, y, lane.carry, plan, increments[0])
    return made, increments, lane.pairs + _PAIRS >= plan.pairs


def _where(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _zeros(count: int, shapes: Any) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
