import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcil
from jaxcil import Grid, Status, models
from jaxcil._runtime import batching


def variant(base=models.GiererMeinhardt, **members):
    types = {k: type(v) for k, v in members.items() if not callable(v)}
    return type("Mine", (base,), members | {"__annotations__": types})(grid=Grid(8))


def test_a_whole_number_can_be_the_end_time():
    whole, usual = (jaxcil.simulate(variant(t_end=t_end)).patterns for t_end in (20, 20.0))
    assert np.array_equal(whole, usual)


def test_a_parameter_that_is_never_used_does_no_harm():
    def kinetics(self, v, w):
        _ = self.spare * v
        return 1 - v, 1 - w

    assert jaxcil.simulate(variant(spare=2.0, kinetics=kinetics)).status[0] == Status.FLAT


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"spacing": 0.02}, "`spacing` clashes.*Rename it"),
        ({"tolerance": 0.5}, "`tolerance` clashes.*no annotation"),
        (
            {"kinetics": lambda m, v, w: (v if m.mu_v > 0 else w, w)},
            r"test_mistakes.py, line \d+\) has a Python `if`.*jax.numpy",
        ),
        ({"kinetics": lambda m, v, w: (np.square(v), w)}, "to NumPy.*use jax.numpy"),
        ({"steady_state": lambda m: (math.sqrt(m.mu_v), 1)}, "`math`.*use jax.numpy"),
        ({"kinetics": lambda m, v, w: (v, w, v)}, "one value for each.*returns 3"),
        ({"diffusion": lambda m: 1.0}, "diffusion must return a tuple"),
        ({"diffusion": lambda m: ((1, 0, 0), (0, 1, 0))}, "diffusion must return a tuple"),
        ({"diffusion": lambda m: (jnp.ones(5), 1)}, r"shape \(5,\) on a grid of \(8,\)"),
        ({"diffusion": lambda m: ({"z": 1}, 1)}, "Choose from x, y, xy"),
        ({"steady_state": lambda m: (1, 1, 1)}, "steady_state must return a tuple with one"),
        ({"kinetics": lambda m, v, w, x: (v, w)}, r"Write kinetics\(self, v, w\), with t"),
        ({"rhs": lambda m, t, y: y}, r"Write rhs\(self, y\), with t after"),
        ({"rhs": lambda m, y: (y[0], y[1])}, "jnp.stack"),
        ({"rhs": lambda m, y: (1 + 2j) * y}, "complex.*real and the imaginary part"),
        ({"initial_state": lambda m, key: jnp.ones((2, 8), "c8")}, "complex.*two components"),
        ({"rhs": lambda m, y: np.random.normal(size=y.shape) - y}, "Noise terms are not"),
        ({"kinetics": lambda m, v, w: (np.random.normal() - v, -w)}, "Noise terms are not"),
        ({"rhs": lambda m, y, key: y}, "takes `key`. Noise terms are not"),
        ({"fixed_edges": lambda m: ({"top": 1}, {})}, "walls are: left, right"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(members, message, monkeypatch):
    monkeypatch.setattr(batching, "map_items", lambda *_, **__: pytest.fail("Work was begun."))
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        jaxcil.simulate(variant(**members))
    assert "\n" not in str(caught.value)


def test_a_complex_start_is_refused_and_a_seeded_field_is_no_noise():
    frozen = variant(rhs=lambda m, y: np.random.default_rng(0).normal(size=y.shape) - y)
    assert jaxcil.simulate(frozen).status[0] == Status.FINISHED
    with pytest.raises(ValueError, match="y0 is complex"):
        jaxcil.simulate(frozen, y0=np.full((2, 8), 1j))


def test_a_steady_state_that_is_not_found_is_named():
    class Endless(models.ReactionDiffusion):
        components = ("u",)

        a: float = 1.0

        def diffusion(self):
            return (1.0,)

        def kinetics(self, u):
            return (self.a + u**2,)

    with pytest.raises(ValueError, match="No finite steady state of Endless.*`steady_state`"):
        jaxcil.simulate(Endless(grid=Grid(48)))
    with pytest.raises(ValueError, match="at any of 64 points of the prior"):
        jaxcil.infer(Endless(grid=Grid(48)), np.cos(np.arange(48.0)), prior={"a": (1, 2)})
