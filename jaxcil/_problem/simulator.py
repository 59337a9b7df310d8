"""The forward map, from parameter values and a key to a measured pattern."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._features.vector import Features
from .._grids.grid import Grid
from .._grids.series import resample
from .._observation.camera import Camera, setting_key, with_camera_of
from .._observation.resolution import Mesh, affordable_grid, finer_grid
from .._observation.view import ContinuumView
from .._runtime import batching
from .._runtime.keys import draw_keys
from .._solvers.batches import precision, simulate_drawn, state_size
from .._solvers.stepping import Stepping
from .._solvers.structure import form_of
from ..models import Model
from .specimen import Disorder, as_parameters
from .transform import PriorTransform, is_solved

PREDICTED = 16  # patterns that a fit shows
_TIGHT = 0.1  # times the solver tolerance

Item = tuple[Mapping[str, Any], Any]  # parameter values and a key


class Observed(NamedTuple):
    """Simulated measurements, one to a row. Inside a trace the arrays are tracers."""

    pattern: np.ndarray  # standardised
    status: np.ndarray
    turned: np.ndarray  # see Camera.standardise
    features: np.ndarray
    recorded: np.ndarray  # the pattern before it was standardised
    draws: np.ndarray  # see Camera.record
    values: dict[str, np.ndarray]  # of the parameters
    masks: np.ndarray  # see Camera.standardise


class Solver(eqx.Module):
    """From parameter values and a key to a finished pattern. It depends on no camera.

    Attributes:
        own: the grid on which initial states are drawn.
        side: the domain's longest, over `L`.
    """

    model: Model
    stepping: Stepping
    own: Grid
    side: Any
    disorder: Disorder | None = None

    def configure(self, values: Mapping[str, Any]) -> Model:
        """As it would be if it were uniform."""
        model = self.model.replace(**as_parameters(values))
        return model.replace(L=model.L * self.side)

    def solve(self, items: Item, advance: batching.Advance) -> tuple[Any, Any]:
        """The patterns and their statuses, for a batch of values and keys."""
        with precision(self.stepping, items):
            size = state_size(self.model)
            return batching.map_items(_grow, self, items, item_size=size, advance=advance)


class Simulator(eqx.Module):
    """The whole forward map, from parameter values and a key to a measured pattern."""

    model: Model
    stepping: Stepping
    camera: Camera
    mesh: Mesh
    disorder: Disorder | None = None
    features: Features | None = None

    @property
    def solver(self) -> Solver:
        side = self.camera.view.magnification(self.model.grid)
        return Solver(self.model, self.stepping, self.mesh.own, side, self.disorder)

    @property
    def continuum(self) -> bool:
        """Whether it stands for the PDE itself, and not for the model's grid."""
        return isinstance(self.camera.view, ContinuumView)

    @property
    def remainder(self) -> float:
        """The error that is left in the `accurate` simulator, over the change that it makes."""
        return 1.0 if self.continuum and not self.mesh.exponential else 0.2

    @property
    def costly(self) -> bool:
        """Whether a finer grid takes minutes: in 2-D, for all but reaction and diffusion."""
        return len(self.model.grid.shape) == 2 and not form_of(self.model).is_reaction_diffusion

    def finer(self) -> "Simulator | None":
        """The same on a finer grid, if it stands for the PDE itself and there is one."""
        grid = finer_grid(self.model, self.stepping.solver, self.mesh) if self.continuum else None
        return None if grid is None else self._on(grid)

    def affordable(self, waves: float) -> "Simulator":
        """On fewer nodes if it is costly, for rough data of the PDE with `waves` along `L`."""
        model = self.solver.configure({})
        across = waves * float(model.L / self.model.L)
        return self._on(affordable_grid(model, self.stepping.solver, self.mesh, across))

    def _on(self, grid: Grid) -> "Simulator":
        """The same scales are compared."""
        view = self.camera.view
        assert isinstance(view, ContinuumView)
        camera = dataclasses.replace(self.camera, view=view.on(grid))
        return dataclasses.replace(self, model=self.model.replace(grid=grid), camera=camera)

    def tight(self) -> "Simulator":
        return self.with_tolerance(_TIGHT)

    def accurate(self, *, float64: bool = True) -> "Simulator":
        """What this one is checked against: a finer grid, if any, and a tighter tolerance."""
        return (self.finer() or self).with_tolerance(_TIGHT, float64=float64)

    def with_tolerance(self, factor: float, *, float64: bool = False) -> "Simulator":
        """With the solver's tolerance multiplied by `factor`, and in float64 if asked."""
        return dataclasses.replace(self, stepping=self.stepping.scaled(factor, float64=float64))

    def many(self, values: Mapping[str, Any], keys: Any, **options: Any) -> Observed:
        """One measurement for each key, at parameter values that are shared or one to a key."""
        xp: Any = jnp if batching.is_traced(values) else np
        batch = {
            name: xp.broadcast_to(xp.asarray(v, float), len(keys)) for name, v in values.items()
        }

        def stages(items: Item, advance: batching.Advance) -> Observed:
            own = {name: v for name, v in items[0].items() if is_solved(name)}
            return self.measure(*self.solver.solve((own, items[1]), advance), items)

        size = state_size(self.model)
        found = batching.pipeline(stages, (batch, keys), item_size=size, **options)
        return found._replace(values=batch)

    def predict(
        self,
        transform: PriorTransform,
        draws: np.ndarray,
        rng: np.random.Generator,
        cameras: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Observed:
        """From the posterior predictive: a few measurements, each from a new initial state.

        Args:
            cameras: gives, for each point, the key of a simulation whose camera is to be used.
        """
        x, keys = (
            rng.choice(draws.reshape(-1, len(transform)), PREDICTED),
            draw_keys(rng, PREDICTED),
        )
        if cameras is not None and self.camera.drawn:
            keys = with_camera_of(cameras(x), keys)
        return self.many(transform.named(x), keys)

    def measure(self, fields: Any, status: Any, items: Item) -> Observed:
        """Of patterns that have been solved for.

        What follows the recording is compiled apart, and in the caller's precision. So it is one
        and the same program for the data, and for simulations on any grid.
        """
        with precision(self.stepping, items):
            recorded, draws, masks = batching.map_items(
                _record, self.camera, (fields, items), item_size=state_size(self.model), light=True
            )
        patterns, turned = standardise(self.camera, recorded, masks)
        features = draws[:, :0, 0]
        if self.features is not None:
            features = self.features.of_each(patterns, masks)
        return Observed(patterns, status, turned, features, recorded, draws, {}, masks)


def _grow(solver: Solver, item: Item) -> tuple[Array, Array]:
    values, key = item
    model = solver.configure(values)
    y0 = model.replace(grid=solver.own).initial_state(jax.random.split(key)[0])
    if solver.disorder is not None:
        model = solver.disorder.apply(model, solver.own, values, jax.random.fold_in(key, 2))
    run = simulate_drawn(
        model, solver.stepping, resample(y0, model.grid.shape, model.grid.periodic)
    )
    return run.patterns, run.status


def _record(camera: Camera, solved: tuple[Array, Item]) -> tuple[Array, ...]:
    """Also gives the camera's draws, and a number that picks a mask."""
    pattern, (values, key) = solved
    grain = jax.random.split(key)[1]
    image = camera.at(values).record(camera.expose(pattern), grain, setting_key(key))
    return *image, jax.random.key_data(grain)[0]


def standardise(camera: Camera, images: Any, masks: Any = None) -> tuple[Any, Any]:
    """`Camera.standardise` for each of the `images`. By default they take the masks in turn."""
    masks = np.arange(len(images), dtype=np.uint32) if masks is None else masks
    camera = dataclasses.replace(camera, view=camera.view.without_grid())
    size = math.prod(images.shape[1:])
    return batching.map_items(_standardise, camera, (images, masks), item_size=size, light=True)


def _standardise(camera: Camera, item: tuple[Array, Array]) -> tuple[Array, Array]:
    return camera.standardise(*item)
