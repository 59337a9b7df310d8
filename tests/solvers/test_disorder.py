import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxcil
from jaxcil import models
from jaxcil._problem.specimen import DISORDER, LENGTH, Disorder
from jaxcil._solvers.batches import with_array_parameters
from jaxcil._solvers.disorder import Disordered
from jaxcil._solvers.solve import solve
from jaxcil._solvers.stepping import Stepping

GRID = jaxcil.Grid((32, 32), periodic=True, spectral=True)
WAVE = np.cos(2 * np.pi * (np.indices((32, 32)) + 0.5) / 32)
FACTOR, ROUGH = np.exp(0.2 * WAVE[0] * WAVE[1]), np.random.default_rng(0).uniform(1, 2, (2, 32, 32))


class ByMatrix(models.Model):
    """The Brusselator, in code that a field in place of a number would break."""

    components = ("v", "w")
    A: float = 4.5
    B: float = 6.96

    def rhs(self, y):
        linear = jnp.tensordot(jnp.array([[-1 - self.B, 0], [self.B, 0]]), y, 1)
        made = y[0] ** 2 * y[1]
        spread = jnp.array([0.0016, 0.0132])[:, None, None] * self.laplacian(y)
        return spread + linear + jnp.stack([self.A + made, -made])


@pytest.mark.parametrize("kind", [models.Brusselator, ByMatrix])
def test_a_parameter_that_varies_gives_the_reference_solvers_pattern(kind):
    model = with_array_parameters(kind(grid=GRID, L=0.4, t_end=5.0, B=7.5))
    start = np.reshape([4.5, 1.6], (2, 1, 1)) + 0.3 * np.cos(4 * np.arccos(WAVE))[0] * WAVE[1]
    stepping = Stepping.choose(model, rtol=1e-5)
    ours = jax.jit(lambda: solve(Disordered.of(model, {"B": FACTOR}), start, stepping, True))()
    theirs, uniform = (
        reference.evolve(
            reference.brusselator(B=B)._replace(t_end=5.0), start, (0.4, 0.4), periodic=True
        )
        for B in (7.5 * FACTOR, 7.5)
    )
    assert np.std(ours.patterns - theirs) < 0.02 * np.std(uniform - theirs)


def test_a_diffusivity_that_varies_leaves_the_steady_states_of_its_own_equation():
    model = with_array_parameters(models.GiererMeinhardt(grid=GRID))
    (v, w), ours = ROUGH, Disordered.of(model, {"nu1": FACTOR}).rhs(jnp.asarray(ROUGH))
    exact = model.nu1 * FACTOR * model.laplacian(v) - model.mu_v * v + v**2 / w
    np.testing.assert_allclose(ours[0] * FACTOR, exact, atol=1e-4)
    np.testing.assert_allclose(ours[1], model.rhs(jnp.asarray(ROUGH))[1], atol=1e-3)


def test_in_other_equations_only_the_parameters_of_local_terms_vary():
    model, y = with_array_parameters(models.SwiftHohenberg(grid=GRID)), jnp.asarray(ROUGH[:1])
    change = Disordered.of(model, {"r": FACTOR, "q": FACTOR}).rhs(y) - model.rhs(y)
    np.testing.assert_allclose(change, model.r * (FACTOR - 1) * y, atol=1e-4)


def test_the_most_variable_parameter_has_the_strength_that_is_reported():
    model = with_array_parameters(models.Brusselator(grid=GRID))
    disorder = Disorder.of({"A": None, "B": None, "L": None, "initial.amplitude": None}, 5.0)

    def spreads(root, key):
        local = disorder.apply(model, GRID, {DISORDER: root, LENGTH: 0.1}, key).local
        return jnp.array([jnp.log(field).std() for field in local.values()])

    each = jax.jit(jax.vmap(spreads, (None, 0)))
    strong, none = (each(root, jax.random.split(jax.random.PRNGKey(0), 30)) for root in (0.5, -0.5))
    assert disorder.names == ("A", "B") and none.max() < 1e-5
    assert strong.max(axis=1).mean() == pytest.approx(0.25, rel=0.05)
