import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_rhs import SwiftHohenberg, Written
from small import LINE, SQUARE

import jaxcil
from jaxcil import Grid, models
from jaxcil._features.shape import SHAPE_FEATURES
from jaxcil._features.vector import Features
from jaxcil._grids import quantiles
from jaxcil._runtime import batching


@pytest.fixture
def accelerator(monkeypatch):
    """Take the code paths that a GPU would."""
    monkeypatch.setattr(batching, "on_cpu", lambda: False)


def assert_lowers_for_cuda(function, *arguments):
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in module and "lapack" not in module and "xla_cpu" not in module
    for product in re.findall(r"stablehlo.(?:dot_general|convolution).*xf32>", module):
        assert "HIGHEST" in product
    # On a GPU these are added in no fixed order.
    for scatter in re.findall(r'"stablehlo.scatter".*?stablehlo.return', module, re.DOTALL):
        assert "unique_indices = true" in scatter or not re.search(r"add .*<f\d\d>", scatter)
    return module


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        (SQUARE, jaxcil.RKC2()),
        (SQUARE, jaxcil.ROCK2()),
        (SQUARE.replace(grid=Grid((32, 24), spectral=True)), jaxcil.RKC2()),
        (models.MechanoChemical(), jaxcil.TRBDF2()),
        (Written(grid=Grid((8, 8))), None),
        (SwiftHohenberg(grid=Grid((8, 8))), None),
    ],
)
def test_solvers_lower_for_cuda_without_python_in_the_loop(model, solver, accelerator, float64):
    assert_lowers_for_cuda(lambda L: jaxcil.simulate(model.replace(L=L), 4, solver=solver), 1.0)


class Coupled(models.Model):
    """With products and a convolution wherever a user may write one."""

    components = ("u", "v")
    rhat_and_ess: float = 0.5

    def initial_state(self, key):
        return jnp.full((2, 2), self.rhat_and_ess) @ jax.random.normal(key, (2, *self.grid.shape))

    def rhs(self, y):
        blurred = jnp.stack([jnp.convolve(u, jnp.ones(3) / 3, "same") for u in y])
        return blurred - y - jnp.full((2, 2), self.rhat_and_ess) @ y

    def pattern(self, y):
        return jnp.eye(2) @ y


@pytest.mark.parametrize("transform", [lambda f: f, jax.jacfwd], ids=["values", "derivatives"])
def test_a_users_products_keep_their_digits(transform, accelerator):
    def patterns(rhat_and_ess):
        return jaxcil.simulate(Coupled(grid=Grid(16), rhat_and_ess=rhat_and_ess), 4).patterns

    assert "convolution" in assert_lowers_for_cuda(transform(patterns), 0.5)


@pytest.mark.parametrize("method", [jaxcil.methods.MCIL(), jaxcil.methods.SCIL(simulations=200)])
def test_costs_lower_for_cuda(method, monkeypatch):
    cost = jaxcil.cil.cost(LINE, jaxcil.simulate(LINE, 40).patterns, method=method)
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    assert_lowers_for_cuda(lambda B, key: cost({"B": B}, key), 7.0, 0)


def test_features_lower_for_cuda_and_come_out_as_on_a_cpu(monkeypatch):
    field = jnp.asarray(np.random.default_rng(0).gamma(2, size=(1, 16, 20)), jnp.float32)
    weights = np.random.default_rng(1).random((1, 16, 20))
    features = Features(tuple(SHAPE_FEATURES), ("u",), (True,), (16, 20), weights)
    assert_lowers_for_cuda(lambda x: features(x), field)
    expected = jax.jit(lambda x: features(x))(field)
    monkeypatch.setattr(quantiles, "_by_scattering", quantiles._by_sorting)
    np.testing.assert_allclose(
        jax.jit(lambda x: features(x))(field), expected, rtol=1e-3, atol=1e-4
    )
