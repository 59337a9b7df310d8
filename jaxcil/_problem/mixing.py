"""Whether chains have mixed. In NumPy, since compiling BlackJAX's version takes a second."""

import numpy as np


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective sample size of each parameter, for [chain, draw, parameter].

    As in Gelman et al. (2013). Chains are split in two, so that one that drifts is noticed.
    """
    half = draws.shape[1] // 2
    halves = draws[:, : 2 * half].reshape(-1, half, draws.shape[2])
    means = halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(halves - means, 2 * half, axis=1)) ** 2
    autocovariance = np.fft.irfft(power, axis=1)[:, :half].mean(axis=0) / half
    within = autocovariance[0] * half / (half - 1)
    overall = autocovariance[0] + means[:, 0].var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # for chains that never moved
        correlation = 1 - (within - autocovariance) / overall
        rhat = np.sqrt(overall / within)
    correlation[0] = 1
    # Geyer's estimate: sums of pairs are positive and fall, so the rest is noise.
    pairs = correlation[: half - half % 2].reshape(-1, 2, draws.shape[2]).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
    count = len(halves) * half
    return rhat, count / np.maximum(time, 1 / np.log10(count))
