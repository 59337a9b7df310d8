"""Whether an array of the grid's shape was made on that grid, or shows the PDE itself.

Each discretisation is searched for its own best imitation of the data, since part of a grid's error
looks like a change of parameters. A linear discriminant then tells the two imitations apart.
"""

import numpy as np

from .._problem.simulator import standardise
from .._statistics.regression import fit_ridge
from .rounds import Sizes, State

_RULED_OUT = 4.0  # standard deviations
_FEWEST = 16  # patterns of each discretisation, to tell them apart by
_MOST_GAIN = 2.0  # from several patterns, since they share their parameters
_OUTLIER = 5.0  # standard deviations, at which a feature is cut off


def allowed_discretisations(states: list[State], sizes: Sizes) -> list[State]:
    """The likelier first."""
    if len(states) == 1:
        return states
    count = max(2 * _FEWEST, 2 * sizes.round // 3)
    doing = "Deciding whether the model's grid made the data"
    states[0].runner.progress.begin(doing, 2 * count + sizes.least, compilations=1)
    distances = _distances(states, count)
    likelier, other = np.argsort(distances, kind="stable")
    return [states[likelier]] + [states[other]] * bool(distances[other] < _RULED_OUT)


def _distances(states: list[State], count: int) -> np.ndarray:
    """Records of both are treated as the data are, at the scales that are resolved."""
    problem = states[-1].runner.problem
    records = [_records(state, count) for state in states]
    if min(map(len, records)) < _FEWEST:
        return np.zeros(2)
    camera = problem.simulator.camera
    features = problem.features(problem.default_features(scaled=camera.normalise))
    patterns = [standardise(camera, images)[0] for images in records]
    first, second, data = (features.of_each(x).astype(float) for x in (*patterns, problem.data))
    return distances_from_classes(first, second, data)


def _records(state: State, count: int) -> np.ndarray:
    """A third are accurate, or the discretisations could be told apart by their solvers' errors."""
    runner, region = state.runner, state.region
    usual = runner.simulator
    # A grid that converges exponentially errs too little to tell by, and another would be compiled.
    accurate = usual.tight() if usual.mesh.exponential else usual.accurate(float64=False)
    batches = (usual, count - count // 3), (accurate, count // 3)
    return np.concatenate([runner.patterns(region, n, "recorded", each) for each, n in batches])


def distances_from_classes(first: np.ndarray, second: np.ndarray, data: np.ndarray) -> np.ndarray:
    """How far the data lie from each class of rows towards the other, in standard deviations."""
    rows = np.concatenate([first, second])
    centre = rows.mean(axis=0)
    unit = rows.std(axis=0) + 1e-5 * (np.abs(centre) + 1)  # the least is float32's rounding
    rows, data = (np.clip((x - centre) / unit, -_OUTLIER, _OUTLIER) for x in (rows, data))
    is_second = np.arange(len(rows)) >= len(first)
    target = (is_second - is_second.mean())[:, None]
    weights, held_out = fit_ridge(rows - rows.mean(axis=0), target, np.zeros(len(unit)))
    score = ((data - rows.mean(axis=0)) @ weights).mean()
    gain = min(len(data) ** 0.5, _MOST_GAIN)
    classes = held_out[~is_second], held_out[is_second]
    return gain * np.array(
        [s * (score - c.mean()) / (c.std() + 1e-12) for s, c in zip((1, -1), classes)]
    )
