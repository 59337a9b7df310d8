"""Batches of cost evaluations, counted and kept in the checkpoint."""

import functools

import jax
import numpy as np
import scipy
from jax import Array

from .._problem.failures import Failure, failures_at
from .._problem.transform import PriorTransform
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.precision import full_precision
from .._runtime.progress import Progress
from .._solvers.status import Status
from ._costs import Cost, Evaluation
from ._statistics import Gaussian


class Evaluations:
    """All that a run has made outside its chains.

    Indexed by a name, it gives for each one in turn the point "x", the "cost", its "p_value", and
    the eCDF vector's "residuals", bin by bin or "whitened".

    Attributes:
        counts: of the simulations, by `Status`.
    """

    def __init__(
        self, cost: Cost, transform: PriorTransform, checkpoint: Checkpoint, progress: Progress
    ):
        self._cost, self._transform = cost, transform
        self.checkpoint, self._progress = checkpoint, progress
        self._batches: list[Arrays] = []

    def __len__(self) -> int:
        return len(self["cost"])

    def __getitem__(self, name: str) -> np.ndarray:
        return np.concatenate([batch[name] for batch in self._batches])

    @property
    def counts(self) -> np.ndarray:
        return self["each"].sum(axis=0)

    @property
    def failures(self) -> list[Failure]:
        return failures_at(self._transform.named(self["x"]), self["each"])

    def add(
        self,
        name: str,
        x: np.ndarray,
        keys: np.ndarray,
        cost: Cost | None = None,
        *,
        anywhere: bool = False,
    ) -> Arrays:
        """Evaluate the cost at each point, unless the checkpoint holds a batch of this `name`.

        Args:
            anywhere: a stored batch serves with its own points. Those that a random walk finds
                differ between machines, and what follows them should not be run again for that.
        """
        x = x.copy()  # the search overwrites its points
        at = {"key": keys} if anywhere else {"key": keys, "x": x}
        if self.checkpoint.load(name, at) is not None:
            self._progress.skip(len(x))
        evaluate = functools.partial(self._evaluate, cost or self._cost, x, keys)
        self._batches.append(batch := self.checkpoint.remember(name, evaluate, at))
        return batch

    def _evaluate(self, cost: Cost, x: np.ndarray, keys: np.ndarray) -> Arrays:
        rows, each = [], []
        for point, key in zip(x, keys):
            result = cost.evaluate(self._transform.named(point), key)
            rows.append((float(result.cost), *_judge(cost, result)))
            each.append(np.bincount(result.status, minlength=len(Status)))
            self._progress.advance()
        columns = zip(("cost", "p_value", "residuals", "whitened"), zip(*rows))
        batch = {name: np.array(column) for name, column in columns}
        return batch | {"each": np.array(each), "x": x, "key": keys}


def _judge(cost: Cost, result: Evaluation) -> tuple[float, np.ndarray, np.ndarray]:
    """The p-value of the eCDF vector, its residuals, and those whitened."""
    residuals, whitened, sample, freedom = jax.device_get(
        _compare(result.vectors, result.vector, cost.method.shrinkage)
    )
    scale = 1.0
    if not cost.method.printed and sample.var() > 0:
        # Shrinkage leaves fewer degrees of freedom than bins, so the law is fitted to the sample.
        scale = sample.var() / (2 * sample.mean())
        freedom = sample.mean() / scale
    return scipy.stats.chi2.sf(whitened @ whitened / scale, freedom), residuals, whitened


@jax.jit(static_argnums=2)
@full_precision()
def _compare(vectors: Array, vector: Array, shrinkage: float) -> tuple[Array, ...]:
    law = Gaussian.of(vectors, shrinkage)
    sample = law.squared_distance(vectors)
    return law.residuals(vector), law.whiten(vector), sample, law.varies.sum()
