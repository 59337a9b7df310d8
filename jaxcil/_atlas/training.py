"""From a model and its prior to networks that answer its photographs."""

import dataclasses

import numpy as np

from .._problem.failures import NoPatterns
from .._problem.linear_theory import Waves
from .._runtime.keys import Stream, generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import Status, tally
from .._statistics.regression import compress, robust_spread
from ..models._random_field import RandomField
from . import calibration, examples, networks, ready, theory
from .camera import VIEWS, Camera, Views
from .estimator import STEPS, Estimator, means_of, sds_of, shapes_and_arrangement
from .examples import Examples, rounded
from .networks import Loss, Network
from .specification import NODES, Specification, square
from .table import SKIPPED, Table, solve_again, tabulate

NOTICEABLE = 1.0  # standard deviations, by which a finer grid may move the estimates

_PER_PARAMETER = 1024  # solves, and twice as many for the specimen's unknowns
_MOST_TOLD = 4  # parameters. A picture tells of no more combinations, so more need no more solves.
_RANDOM_FIELDS = 1200  # whose parameters nobody reads
_FIRST_LOOK = 160  # solves, after which a prior that has formed no pattern is given up
_FEWEST_FORMED = 64
_HELD_OUT = 8  # one solve in this many
_MOST_REPEATS, _TIGHT = 96, 0.1  # solves, and the factor on their tolerance
_EPOCHS = 75  # for the networks together
# Each network's hidden units, and its share of the epochs.
_POSTERIOR, _SCALE, _ARRANGEMENT, _THEORY = (128, 0.55), (48, 0.2), (64, 0.25), (24, 0.1)
_FEW = 2  # parameters. For more the posterior's network is smaller, or it would overfit.
_AMPLE = 4000  # solves. Fewer get fewer epochs, or the networks would learn them by heart.
_ODDITIES = 2048
_KEPT_IN_MEMORY = 12  # atlases

SCHEDULE = np.r_[
    networks.SCHEDULE, _POSTERIOR, _SCALE, _ARRANGEMENT, _THEORY, _EPOCHS, _FEW, _HELD_OUT, VIEWS
]

_in_memory: dict[str, Estimator] = {}


def is_possible(spec: Specification) -> bool:
    """Whether linear theory shows a wave, by which the solves can be sized."""
    return ready.serves(spec) or spec.name in _in_memory or not np.isnan(spec.side)


def found_or_made(spec: Specification, store: Store, progress: Progress) -> Estimator:
    if ready.serves(spec):
        return ready.estimator(type(spec.model))
    if (estimator := _in_memory.pop(name := spec.name, None)) is None:
        estimator = Estimator.of(
            store.remember(name, lambda: _make(spec, store, progress).arrays())
        )
        store.keep_only(name)
    _in_memory[name] = estimator
    for stale in list(_in_memory)[:-_KEPT_IN_MEMORY]:
        del _in_memory[stale]
    return estimator


def _make(spec: Specification, store: Store, progress: Progress) -> Estimator:
    """Unless the simulations are limited, a check that fails is met with a finer grid or more."""
    kind, usual = type(spec.model), _PER_PARAMETER * (2 + min(len(spec.priors), _MOST_TOLD))
    usual = _RANDOM_FIELDS if kind is RandomField else usual
    count, level, spent = spec.simulations or usual, 0, np.empty(0, int)
    if kind in ready.NAMES:
        progress.say(f"The ready atlas of {kind.__name__} differs in its {ready.difference(spec)}.")
    progress.say(
        f"Making an atlas of {kind.__name__} from {count:,} simulations. It will "
        "serve every picture that is fitted with this model, prior and camera."
    )
    while True:
        estimator = _learn(spec, NODES[level : level + 2], count, store, progress)
        spent = np.r_[spent, estimator.spent]
        poor = any(check.failed for check in calibration.checks(estimator.ranks))
        if not spec.simulations and estimator.largest_shift > NOTICEABLE and level + 2 < len(NODES):
            level, spent = level + 1, np.r_[spent, estimator.status]
        elif not spec.simulations and poor and count == usual:
            count *= 2
        else:
            return estimator._replace(name=np.array(spec.name), spent=spent)


def _learn(
    spec: Specification, nodes: tuple[int, ...], count: int, store: Store, progress: Progress
) -> Estimator:
    recipe, rng = spec.recipe(nodes[0]), generator(np.array(spec.key, np.uint32), Stream.TRAINING)
    repeats = min(_MOST_REPEATS, count // 16)
    # Photographing a solve takes about as long as solving it, and so does learning from it.
    progress.begin("Solving the equations all over the prior", 3 * count, compilations=3)
    for size in (_FIRST_LOOK, count - repeats):
        progress.left = 3 * count
        solves = tabulate(recipe, size, store, progress)
        if solves.formed.sum() < (1 if size == _FIRST_LOOK else _FEWEST_FORMED):
            raise NoPatterns.among(tally(solves.status))

    patterns = solves.patterns()
    progress.begin("Photographing the patterns", 2 * len(patterns.x), compilations=2)
    views, pictures = spec.camera.photograph(patterns, progress.advance)
    progress.begin("Training the networks", len(patterns.x), compilations=1)
    estimator = _fit(spec, solves, patterns, views, pictures, rng, progress)

    progress.begin("Checking the solver's accuracy", 4 * repeats, compilations=1)
    solver = recipe.solver
    finer = solver.model.replace(grid=square(nodes[1]))
    solver = dataclasses.replace(solver, model=finer, stepping=solver.stepping.scaled(_TIGHT))
    again = solve_again(recipe._replace(solver=solver), patterns.first(repeats), progress)
    shift = _shift(estimator, spec.camera, views, again)
    return estimator._replace(shift=shift, nodes=np.array(nodes), spent=again.status)


def _fit(
    spec: Specification,
    solves: Table,
    patterns: Table,
    views: Views,
    pictures: np.ndarray,
    rng: np.random.Generator,
    progress: Progress,
) -> Estimator:
    """Whole solves are held out, since the views of one are not independent."""
    raw, count, size = views.inputs, len(patterns.x), len(spec.priors)
    centre, unit = np.nanmedian(raw, axis=0), robust_spread(np.nan_to_num(raw))
    inputs = np.nan_to_num((raw - centre) / unit).clip(-1e4, 1e4)
    scores = spec.transform.to_scores(patterns.x)
    targets = np.column_stack([np.repeat(scores, VIEWS, axis=0), views.lens])
    solve = np.unique(patterns.place, return_inverse=True)[1]
    held = np.repeat(rng.permutation(1 + solve[-1])[solve] % _HELD_OUT == 0, VIEWS)

    epochs = _EPOCHS * min(1.0, (count / _AMPLE) ** 0.5)

    def train(x: np.ndarray, y: np.ndarray, loss: Loss, design: tuple, outputs: int) -> Network:
        hidden, work = design
        advance = lambda share: progress.advance(share * work * count)  # noqa: E731
        sizes = hidden, outputs
        return networks.train(x[~held], y[~held], loss, sizes, work * epochs, rng, advance)

    def mixture(x: np.ndarray, y: np.ndarray, leading: int, design: tuple) -> Network:
        loss, outputs = networks.mixture_loss(leading), networks.mixture_outputs(y.shape[1])
        return train(x, y, loss, design, outputs)

    shapes, placed = shapes_and_arrangement(squeezed := compress(inputs))
    share = min(1.0, _FEW / size)
    smaller = round(_POSTERIOR[0] * share), _POSTERIOR[1] * max(share, 0.4)
    waves, units = theory.as_targets(
        Waves(*patterns.wave.T), generator(np.array(spec.key, np.uint32), Stream.THEORY)
    )
    waves = np.repeat(np.c_[waves, scores[:, size:]], VIEWS, axis=0)
    later: dict = dict.fromkeys(
        ["name", "oddities", "ranks", "shift", "nodes", "spent", "examples"]
    )
    estimator = Estimator(
        **later,
        schedule=SCHEDULE,
        centre=centre,
        unit=unit,
        posterior=mixture(squeezed, targets, size, smaller),
        scale=mixture(squeezed[:, :-1], inputs[:, -1:], 1, _SCALE),
        arrangement=train(shapes, placed, networks.student_loss, _ARRANGEMENT, 2 * placed.shape[1]),
        theory=mixture(squeezed, waves, theory.SIZE, _THEORY),
        theory_units=units,
        widening=np.ones(2),
        status=solves.status[solves.status != SKIPPED],
        failed=solves.x[solves.status > Status.FLAT],
        forming=np.array(solves.forming),
    )
    truths, each = targets[held, :size], estimator.posteriors(inputs[held])
    tests = (truths, each), (inputs[held, -1:], estimator.scales(inputs[held]))
    kept = examples.chosen(count)
    rest = {
        "parameters": targets[kept, :size],
        "summaries": means_of(estimator.posteriors(inputs[kept])),
        "settings": views.settings[kept],
        "turned": views.turned[kept].astype(np.uint8),
    }
    return estimator._replace(
        widening=np.array([calibration.widening_for(*test) for test in tests]),
        ranks=rounded(calibration.ranks_of(truths, each), STEPS["ranks"]).reshape(-1, VIEWS, size),
        oddities=np.abs(estimator.misarranged(inputs[held][:: 1 + held.sum() // _ODDITIES])).mean(
            1
        ),
        examples=Examples.coded(inputs[kept], pictures, rest),
    )


def _shift(estimator: Estimator, camera: Camera, views: Views, again: Table) -> np.ndarray:
    """From photographs of the accurate repeats, with the cameras that took the first solves."""
    size = estimator.size
    if again.formed.sum() < max(len(again.x) / 2, 2 * (size + 1)):
        return np.full((size + 1, size), np.nan)
    rows = np.flatnonzero(np.repeat(again.formed, VIEWS))
    both = views.inputs[rows], camera.photograph(again, lambda _: None)[0].inputs
    before, after = (estimator.posteriors(estimator.standardised(raw)) for raw in both)
    moves = ((means_of(after) - means_of(before)) / sds_of(before))[:, :size]
    return np.linalg.lstsq(
        np.c_[np.ones(len(rows)), means_of(before)[:, :size]], np.nan_to_num(moves)
    )[0]
