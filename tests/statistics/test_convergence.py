import arviz
import numpy as np
import scipy.signal

from jaxcil._statistics.convergence import rhat_and_ess


def test_the_diagnostics_match_arviz_and_notice_a_stray_or_a_narrow_chain():
    noise = np.random.default_rng(0).normal(size=(4, 2000))
    series = [scipy.signal.lfilter([1], [1, -memory], noise) for memory in (0, 0.9)]
    series += [noise + np.c_[[0, 0, 0, 1]], noise * np.c_[[1, 1, 1, 0.1]], 1 + 1e-9 * noise]
    rhat, ess = rhat_and_ess(np.stack(series, axis=-1))
    np.testing.assert_allclose(rhat, [arviz.rhat(x) for x in series], rtol=1e-3)
    np.testing.assert_allclose(ess, [arviz.ess(x) for x in series], rtol=0.05)
    assert rhat[2] > 1.05 and ess[2] < 100 and rhat[3] > 1.25
    assert not rhat_and_ess(np.zeros((2, 20, 1)))[0] < 1.05
