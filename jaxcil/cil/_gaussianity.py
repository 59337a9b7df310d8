"""Whether eCDF vectors are as Gaussian as the likelihood assumes."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from ._costs import Evaluation
from ._statistics import Gaussian

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Gaussianity(NamedTuple):
    """The paper's chi-squared test.

    Attributes:
        distances: each vector's squared Mahalanobis distance from their mean.
        degrees_of_freedom: of the chi-squared law that those should follow.
        statistic: the largest gap between their distribution function and that law's.
        p_value: of that gap, by Kolmogorov and Smirnov. It treats the vectors as independent,
            so it is harsh on resampled ones.
    """

    distances: np.ndarray
    degrees_of_freedom: int
    statistic: float
    p_value: float

    def plot(self) -> "Figure":
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
        edges = axes.hist(self.distances, 40, density=True, color="0.7", label="eCDF vectors")[1]
        x = np.linspace(0, edges[-1], 300)
        label = f"chi-squared, {self.degrees_of_freedom} d.f."
        axes.plot(x, scipy.stats.chi2.pdf(x, self.degrees_of_freedom), "C3", label=label)
        title = f"largest gap {self.statistic:.3f}, p = {self.p_value:.2g}"
        axes.set(xlabel="squared Mahalanobis distance", ylabel="density", title=title)
        axes.legend()
        return figure


def gaussianity(vectors: np.ndarray) -> Gaussianity:
    """Test a sample of eCDF vectors, such as `cost.evaluate(...).vectors`."""
    sample = jnp.asarray(np.asarray(vectors), float)
    distances = np.asarray(Gaussian.of(sample, 0.0).squared_distance(sample))
    freedom = round(distances.sum() / (len(distances) - 1))  # the covariance's rank
    test = scipy.stats.kstest(distances, scipy.stats.chi2(freedom).cdf)
    return Gaussianity(distances, freedom, float(test.statistic), float(test.pvalue))


def plot_ecdf(evaluation: Evaluation, norms: tuple[str, ...] | None = None) -> "Figure":
    """The sample of eCDF vectors, and the one between data and simulations, norm by norm."""
    import matplotlib.pyplot as plt

    radii = np.asarray(evaluation.radii)
    sample = np.asarray(evaluation.vectors)[:200].reshape(-1, *radii.shape)
    vector = np.asarray(evaluation.vector).reshape(radii.shape)
    size = (1 + 2.2 * len(radii), 2.8)
    figure, rows = plt.subplots(
        1, len(radii), figsize=size, squeeze=False, sharey=True, layout="constrained"
    )
    for i, axes in enumerate(rows[0]):
        axes.plot(radii[i], sample[:, i].T, color="0.6", linewidth=0.3)
        axes.plot(radii[i], vector[i], "C3.-", label="data against simulations")
        axes.set(xlabel="radius", title=norms[i] if norms else None)
    rows[0, 0].set_ylabel("fraction of distances")
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center")
    return figure
