import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcil import Grid, initial


def test_initial_laws_have_their_stated_statistics():
    grid, key, zero = Grid((128, 128)), jax.random.key(0), jnp.zeros((8, 128, 128))
    uniform = initial.UniformNoise(0.2).sample(key, zero, grid)
    assert (uniform.min(), uniform.max()) == pytest.approx((0, 0.2), abs=1e-3)
    assert initial.GaussianNoise(0.2).sample(key, zero, grid).std() == pytest.approx(0.2, rel=0.02)
    field = initial.MaternField(0.2, 4 / 127, 1.5).sample(key, zero, grid)
    assert field.std() == pytest.approx(0.2, rel=0.05)
    correlation = jnp.mean(field[..., 4:] * field[..., :-4]) / field.var()
    assert correlation == pytest.approx((1 + 3**0.5) * np.exp(-(3**0.5)), abs=0.04)
    seed = initial.Seed((2.0,), radius=0.2, noise=0.0).sample(key, zero[:1], grid)
    assert seed.sum() == pytest.approx(2 * np.pi * (0.2 * 127) ** 2, rel=0.01)
