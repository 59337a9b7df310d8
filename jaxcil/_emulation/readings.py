"""Whether an array of the grid's shape was made on that grid, or shows the PDE itself.

Each reading is searched for its own best imitation of the data, since part of a grid's error looks
like a change of parameters. A linear discriminant then tells the two imitations apart.
"""

from collections.abc import Sequence

import numpy as np

from .._problem.experiment import standardise
from .pool import NoPatterns, Simulator
from .regression import fit_ridge
from .search import Search, search
from .sizes import Sizes

_RULED_OUT = 4.0  # standard deviations
_FEWEST = 16  # patterns of each reading, to tell them apart by
_SHARE = 70  # the budget, over the patterns of each reading
_MOST_GAIN = 2.0  # from several patterns, since they share their parameters
_OUTLIER = 5.0  # standard deviations, at which a feature is cut off


def search_each(
    simulators: Sequence[Simulator], budgets: Sequence[int], shared: bool
) -> list[Search]:
    """The searches of the readings that the data allow, the likelier first.

    Args:
        shared: the budgets are one and the same, for all the simulations together.
    """
    searches, sizes = [], list(map(Sizes.of, simulators, budgets))
    for i, (simulator, budget) in enumerate(zip(simulators, budgets)):
        later = sum(each.in_a_search() for each in sizes[i + 1 :]) + sizes[i].after_a_search
        try:
            searches.append(search(simulator, budget, shared * (len(simulators) - 1), later))
        except NoPatterns:
            if simulator is simulators[-1] and not searches:
                raise
    if len(searches) == 1:
        return searches
    count = max(2 * _FEWEST, min(budgets) // _SHARE)
    doing = "Deciding whether the model's grid made the data"
    simulators[0].progress.begin(doing, 2 * count + sizes[0].after_a_search, compilations=1)
    distances = _distances(searches, count)
    likelier, other = np.argsort(distances, kind="stable")
    return [searches[likelier]] + [searches[other]] * bool(distances[other] < _RULED_OUT)


def _distances(searches: Sequence[Search], count: int) -> np.ndarray:
    """Records from both readings are treated as the data are, at the scales that are resolved."""
    problem = searches[-1].simulator.problem
    records = [_records(search, count) for search in searches]
    if min(map(len, records)) < _FEWEST:
        return np.zeros(2)
    camera = problem.experiment.camera
    features = problem.features(problem.default_features(scaled=camera.normalise))
    patterns = [standardise(camera, images)[0] for images in records]
    first, second, data = (features.of_each(x).astype(float) for x in (*patterns, problem.data))
    return distances_from_classes(first, second, data)


def _records(search: Search, count: int) -> np.ndarray:
    """A third are accurate, or the readings could be told apart by their solvers' errors."""
    simulator, region = search.simulator, search.region
    usual = simulator.problem.experiment
    # A grid that converges exponentially errs too little to tell by, and another would be compiled.
    accurate = usual.tight() if usual.mesh.exponential else usual.accurate(float64=False)
    batches = {"usual": (usual, count - count // 3), "accurate": (accurate, count // 3)}
    return np.concatenate(
        [
            simulator.patterns(region, size, f"reading-{label}", "recorded", experiment)
            for label, (experiment, size) in batches.items()
        ]
    )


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
