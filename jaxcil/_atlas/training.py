"""From a model and its prior to networks that answer its photographs."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from .._problem.box import Prior, Space
from .._problem.description import plain
from .._problem.experiment import Solver
from .._problem.failures import NoPatterns
from .._problem.fingerprints import equations_digest
from .._problem.linear_theory import LOOKED_AT, Waves, fastest_waves
from .._problem.posing import as_simulated, stepping_for
from .._problem.ranges import points_of
from .._problem.specimen import DISORDER, Disorder
from .._runtime import cache
from .._runtime.keys import generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import tally
from .._solvers.stepper import Stepper
from .._space.grid import Grid
from .._statistics.regression import compress, robust_spread
from ..models import Model
from ..models._random_field import RandomField
from . import calibration, networks, table, theory
from .camera import VIEWS, Camera, Views
from .learnt import EXAMPLES, Learnt, means_of, sds_of, shapes_and_arrangement
from .networks import Loss, Network
from .table import SKIPPED, Recipe, Table, solve_again, tabulate

NOTICEABLE = 1.0  # standard deviations, by which a finer grid may move the estimates

_SOURCES = (
    *table.SOURCES,
    *("_atlas/*.py", "_features/*.py", "_observation/effects/*.py", "_pictures/waves.py"),
    *("_pictures/pixels.py", "_problem/posing.py", "_problem/ranges.py", "_statistics/*.py"),
)
_WAVES = 5.0  # along the side of a solve, which is a little more than a tile shows
_NODES = (64, 96, 128)  # a side. The solves of one grid are checked on the next.
_PER_PARAMETER = 1024  # solves, and twice as many for the specimen's unknowns
_MOST_TOLD = 4  # parameters. A picture tells of no more combinations, so more need no more solves.
_LOOKS, _FEWEST_WAVES = 8, 4  # batches of points in which so many growing waves are looked for
_FIRST_LOOK = 160  # solves, after which a prior that has formed no pattern is given up
_FEWEST_FORMED = 64
_HELD_OUT = 8  # one solve in this many
_MOST_REPEATS, _TIGHT = 96, 0.1  # solves, and the factor on their tolerance
_EPOCHS = 75  # for the networks together
_HIDDEN, _FEW = 128, 2  # the posterior's units, for so many parameters. With more it would overfit.
_AMPLE = 4000  # solves. Fewer get fewer epochs, or the networks would learn them by heart.
_GALLERY = _ODDITIES = 2048
_KEPT_IN_MEMORY = 12  # atlases

_in_memory: dict[str, Learnt] = {}


@dataclasses.dataclass(frozen=True)
class Brief:
    """All that an atlas's networks depend on. The model's `L` and its grid are not among that.

    Attributes:
        specimen: the priors of its age and its disorder.
        simulations: the most to run; None for as many as the checks ask.
    """

    model: Model
    priors: Mapping[str, Prior]
    specimen: Mapping[str, Prior]
    camera: Camera
    solver: Stepper | None
    tolerance: float | None
    max_steps: int | None
    simulations: int | None
    key: tuple[int, ...] = (0, 0)

    @functools.cached_property
    def simulated(self) -> Model:
        return as_simulated(self.model.replace(grid=_grid(_NODES[0]), L=1.0), self.space)

    @functools.cached_property
    def space(self) -> Space:
        return Space({**self.priors, **self.specimen})

    @functools.cached_property
    def name(self) -> str:
        model = self.simulated
        settings = list(self.priors), model.components, model.tolerance, model.implicit
        described = plain([dataclasses.replace(self, model=model), settings])
        code = equations_digest(model), cache.source_digest(*_SOURCES)
        return f"networks-{cache.digest(described, code)}"

    @functools.cached_property
    def side(self) -> float:
        """Of a typical solve. NaN if linear theory shows no wave that grows."""
        if isinstance(self.model, RandomField):
            return _WAVES
        points, found = points_of(self.priors, _LOOKS * LOOKED_AT), np.empty(0)
        for look in range(_LOOKS):
            if len(found) < _FEWEST_WAVES:
                some = {k: x[look::_LOOKS] for k, x in points.items()}
                lengths = fastest_waves(self.simulated, some).wavelength
                found = np.r_[found, lengths[np.isfinite(lengths)]]
        return float(f"{_WAVES * np.median(found):.3g}") if len(found) else np.nan

    def has_waves(self) -> bool:
        return self.name in _in_memory or not np.isnan(self.side)


def found_or_made(brief: Brief, store: Store, progress: Progress) -> Learnt:
    if (learnt := _in_memory.pop(name := brief.name, None)) is None:
        learnt = Learnt.of(store.remember(name, lambda: _make(brief, store, progress).arrays()))
        store.keep_only(name)
    _in_memory[name] = learnt
    for stale in list(_in_memory)[:-_KEPT_IN_MEMORY]:
        del _in_memory[stale]
    return learnt


def _make(brief: Brief, store: Store, progress: Progress) -> Learnt:
    """Unless the simulations are limited, a check that fails is met with a finer grid or more."""
    usual = _PER_PARAMETER * (2 + min(len(brief.priors), _MOST_TOLD))
    count, level, spent = brief.simulations or usual, 0, np.empty(0, int)
    progress.say(
        f"Making an atlas of {type(brief.model).__name__} from {count:,} simulations. It will "
        "serve every picture that is fitted with this model, prior and camera."
    )
    while True:
        learnt = _learn(brief, _NODES[level : level + 2], count, store, progress)
        spent = np.r_[spent, learnt.spent]
        poor = any(check.failed for check in calibration.checks(learnt.ranks))
        if not brief.simulations and learnt.largest_shift > NOTICEABLE and level + 2 < len(_NODES):
            level, spent = level + 1, np.r_[spent, learnt.status]
        elif not brief.simulations and poor and count == usual:
            count *= 2
        else:
            return learnt._replace(name=np.array(brief.name), spent=spent)


def _learn(
    brief: Brief, nodes: tuple[int, ...], count: int, store: Store, progress: Progress
) -> Learnt:
    recipe, rng = _recipe(brief, nodes[0]), generator(np.array(brief.key, np.uint32), 13)
    repeats = min(_MOST_REPEATS, count // 16)
    # Photographing a solve takes about as long as solving it, and so does learning from it.
    progress.begin("Solving the equations all over the prior", 3 * count, compilations=3)
    for size in (_FIRST_LOOK, count - repeats):
        progress.left = 3 * count
        solves = tabulate(recipe, size, store, progress)
        if solves.formed.sum() < (1 if size == _FIRST_LOOK else _FEWEST_FORMED):
            raise NoPatterns.among(tally(solves.status))

    patterns, solved = solves.patterns(), solves.status != SKIPPED
    points = {
        "x": solves.x[solved],
        "status": solves.status[solved],
        "forming": np.array(solves.forming),
    }
    progress.begin("Photographing the patterns", 2 * len(patterns.x), compilations=2)
    views, gallery = brief.camera.photograph(patterns, progress.advance)
    progress.begin("Training the networks", len(patterns.x), compilations=1)
    learnt = _fit(brief, patterns, views, rng, progress)

    progress.begin("Checking the solver's accuracy", 4 * repeats, compilations=1)
    solver = recipe.solver
    finer = solver.model.replace(grid=_grid(nodes[1]))
    solver = dataclasses.replace(solver, model=finer, stepping=solver.stepping.scaled(_TIGHT))
    again = solve_again(recipe._replace(solver=solver), patterns.first(repeats), progress)
    shift = _shift(learnt, brief.camera, views, again)
    return learnt._replace(
        shift=shift, nodes=np.array(nodes), spent=again.status, gallery=gallery[:_GALLERY], **points
    )


def _recipe(brief: Brief, nodes: int) -> Recipe:
    model = brief.simulated.replace(grid=_grid(nodes), L=np.array(brief.side))
    stepping = stepping_for(model, brief.solver, brief.tolerance, brief.max_steps, continuum=True)
    disorder = Disorder.of(brief.priors, _WAVES) if DISORDER in brief.specimen else None
    solver = Solver(model, stepping, _grid(_NODES[0]), np.array(1.0), disorder)
    return Recipe(solver, brief.space, brief.key, _WAVES)


def _grid(nodes: int) -> Grid:
    return Grid((nodes, nodes), periodic=True, spectral=True)


def _inputs(views: Views) -> np.ndarray:
    return np.column_stack([views.features, views.context, views.scale])


def _fit(
    brief: Brief, patterns: Table, views: Views, rng: np.random.Generator, progress: Progress
) -> Learnt:
    """Whole solves are held out, since the views of one are not independent."""
    raw, count, size = _inputs(views), len(patterns.x), len(brief.priors)
    centre, unit = np.nanmedian(raw, axis=0), robust_spread(np.nan_to_num(raw))
    inputs = np.nan_to_num((raw - centre) / unit).clip(-1e4, 1e4)
    scores = brief.space.to_scores(patterns.x)
    targets = np.column_stack([np.repeat(scores, VIEWS, axis=0), views.lens])
    solve = np.unique(patterns.place, return_inverse=True)[1]
    held = np.repeat(rng.permutation(1 + solve[-1])[solve] % _HELD_OUT == 0, VIEWS)

    epochs = _EPOCHS * min(1.0, (count / _AMPLE) ** 0.5)

    def train(x: np.ndarray, y: np.ndarray, loss: Loss, sizes: tuple, work: float) -> Network:
        advance = lambda share: progress.advance(share * work * count)  # noqa: E731
        return networks.train(x[~held], y[~held], loss, sizes, work * epochs, rng, advance)

    shapes, placed = shapes_and_arrangement(squeezed := compress(inputs))
    kept = np.arange(len(inputs)) % VIEWS < EXAMPLES
    later = ["name", "oddities", "ranks", "shift", "nodes", "spent", "summaries", "gallery"]
    later += ["x", "status", "forming"]
    share = min(1.0, _FEW / size)
    hidden, work = round(_HIDDEN * share), 0.55 * max(share, 0.4)
    waves, units = theory.as_targets(
        Waves(*patterns.wave.T), generator(np.array(brief.key, np.uint32), 19)
    )
    waves = np.repeat(np.c_[waves, scores[:, size:]], VIEWS, axis=0)
    outputs, alone, of_theory = map(networks.mixture_outputs, (targets.shape[1], 1, waves.shape[1]))
    learnt = Learnt(
        **dict.fromkeys(later, np.empty(0)),
        centre=centre,
        unit=unit,
        posterior=train(squeezed, targets, networks.mixture_loss(size), (hidden, outputs), work),
        scale=train(squeezed[:, :-1], inputs[:, -1:], networks.mixture_loss(1), (48, alone), 0.2),
        arrangement=train(shapes, placed, networks.student_loss, (64, 2 * placed.shape[1]), 0.25),
        theory=train(squeezed, waves, networks.mixture_loss(theory.SIZE), (24, of_theory), 0.1),
        theory_units=units,
        widening=np.ones(2),
        inputs=inputs[kept].astype(np.float16),
        targets=targets[kept].astype(np.float16),
        settings=views.settings[kept].astype(np.float16),
        turned=views.turned[kept].astype(np.uint8),
    )
    truths, each = targets[held, :size], learnt.posteriors(inputs[held])
    tests = (truths, each), (inputs[held, -1:], learnt.scales(inputs[held]))
    return learnt._replace(
        widening=np.array([calibration.widening_for(*test) for test in tests]),
        ranks=calibration.ranks_of(truths, each).reshape(-1, VIEWS, size).astype(np.float32),
        oddities=np.abs(learnt.misarranged(inputs[held][:: 1 + held.sum() // _ODDITIES])).mean(1),
        summaries=means_of(learnt.posteriors(inputs[kept])).astype(np.float16),
    )


def _shift(learnt: Learnt, camera: Camera, views: Views, again: Table) -> np.ndarray:
    """From photographs of the accurate repeats, with the cameras that took the first solves."""
    size = learnt.size
    if again.formed.sum() < max(len(again.x) / 2, 2 * (size + 1)):
        return np.full((size + 1, size), np.nan)
    rows = np.flatnonzero(np.repeat(again.formed, VIEWS))
    both = _inputs(views)[rows], _inputs(camera.photograph(again, lambda _: None)[0])
    before, after = (learnt.posteriors(learnt.standardised(raw)) for raw in both)
    moves = ((means_of(after) - means_of(before)) / sds_of(before))[:, :size]
    return np.linalg.lstsq(
        np.c_[np.ones(len(rows)), means_of(before)[:, :size]], np.nan_to_num(moves)
    )[0]
