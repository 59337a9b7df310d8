import jax
import numpy as np
import pytest
from own_models import Chemotaxis

from jaxcil import models, stability


def test_linear_stability_with_advection_taxis_and_fourth_order():
    def growth(matrix):
        return np.linalg.eigvals(matrix).real.max()

    def rates_of(model, k, **options):
        return jax.jit(lambda: stability.dispersion(model, k, **options))()

    n, k = (1 + 0.19**0.5) / 0.9, 0.4
    found = rates_of(models.Klausmeier(), k, angle=np.array([0, 1.0]))
    expected = [
        growth([[0.45 - k**2, n**2], [-0.9, 20j * k * np.cos(angle) - 1 - n**2]])
        for angle in (0, 1)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert rates_of(Chemotaxis(), 1.5) == pytest.approx(
        growth([[-1 - 2.25 / 4, 2.8 * 2.25], [1, -3.25]]), abs=1e-5
    )
    length = jax.jit(lambda: stability.wavelength(models.SwiftHohenberg(q=1.2)))()
    assert length == pytest.approx(2 * np.pi / 1.2, rel=1e-3)


def test_linear_stability_matches_the_brusselators_formulas():
    A, nu1, nu2 = 4.5, 0.0016, 0.0132
    onset = models.Brusselator(B=(1 + A * (nu1 / nu2) ** 0.5) ** 2)
    critical = (A / (nu1 * nu2) ** 0.5) ** 0.5
    assert stability.dispersion(onset, critical) == pytest.approx(0, abs=1e-4)
    assert stability.wavelength(onset.replace(B=onset.B + 0.005)) == pytest.approx(
        2 * np.pi / critical, rel=0.01
    )
    assert np.isnan(stability.wavelength(onset.replace(B=5.0)))
    assert stability.plot_turing_region(onset).axes[0].get_xlabel() == "A"


class Chain(models.ReactionDiffusion):
    components = ("a", "b", "c")

    def diffusion(self):
        return 1.0, 2.0, 0

    def kinetics(self, a, b, c):
        return 4 - a**2, a - 0.5 * b, b - 2 * c


def test_a_steady_state_is_found_for_three_components():
    np.testing.assert_allclose(stability.steady_state(Chain()), [2, 4, 2], rtol=1e-4)
    np.testing.assert_allclose(
        stability.dispersion(Chain(), [0, 0.5, 3]), [-0.5, -1, -2], atol=1e-4
    )
    assert Chain().smooth == (True, True, False)
