import jax
import numpy as np
import runs
from small import LINE, QUICK

import jaxcil
from jaxcil import Status, models
from jaxcil._runtime.keys import key_data


def test_every_integer_is_a_key_of_its_own():
    keys = [0, 2**32, 2**32 - 1, -1, 2**63 - 1, np.int64(2**40)]
    patterns = [jaxcil.simulate(LINE, key=key).patterns for key in keys]
    assert len({pattern.tobytes() for pattern in patterns}) == len(keys)
    with jax.enable_x64():
        assert all(np.array_equal(key_data(key), jax.random.PRNGKey(key)) for key in keys)
    assert all(np.array_equal(jax.jit(key_data)(key), key_data(key)) for key in (7, -7))


def test_the_default_generator_changes_no_result():
    class Own(models.Brusselator):
        pass

    def results():
        data = jaxcil.simulate(Own(grid=LINE.grid, t_end=LINE.t_end), 20).patterns
        short = jaxcil.methods.MCIL(chains=2, steps=10, population=8, generations=1, printed=True)
        return [runs.run(data=data, method=method).map for method in (QUICK, short)]

    with jax.default_prng_impl("rbg"):
        found = results()
        assert jaxcil.simulate(LINE, key=jax.random.key(1)).status[0] == Status.FINISHED
    assert found == results()
