import builtins
import pickle
import random

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gallery
import jaxcil
from jaxcil import Grid, Status, models
from jaxcil._solvers.structure import form_of
from jaxcil.models import from_equations
from jaxcil.models._equations import rates

SCHNAKENBERG = """
    du/dt = Du*lap(u) + a - u + made
    dv/dt = Dv*lap(v) + b - made
    made = u^2 * v               # a named term
    a = 0.1 in [0.05, 0.2]       # fitted, with this prior
    b = 0.9 in [0.6, 1.5]
    Du = 0.0003                  # fixed
    Dv = 9e-3
"""
RING = Grid((16, 16), periodic=True, spectral=True)
Y, X = np.indices(RING.shape) * 2 * np.pi / 16
U, V = 2 + np.sin(X) * np.cos(2 * Y), 1.5 + np.cos(X + Y)
U_X, U_Y, V_X = np.cos(X) * np.cos(2 * Y), -2 * np.sin(X) * np.sin(2 * Y), -np.sin(X + Y)
LAP_U, LAP_V = -5 * (U - 2), -2 * (V - 1.5)


def rate_of(text, t=0.0):
    """The first, with exact derivatives of the fields above."""
    model = from_equations(f"{text}\ndv/dt = -v; u(0) = 1; L = 2 pi", grid=RING)
    with jax.enable_x64():
        return np.asarray(rates(model, t, jnp.stack([U, V]))[0])


def test_it_is_the_built_in_model_with_its_path_and_its_derivatives():
    pair = from_equations(SCHNAKENBERG, grid=Grid(48)), models.Schnakenberg(grid=Grid(48))
    assert isinstance(pair[0], eqx.Module) and isinstance(pair[0], models.ReactionDiffusion)
    assert pair[0].default_prior == {"a": (0.05, 0.2), "b": (0.6, 1.5)} and pair[0].Dv == 0.009
    assert list(pair[0].parameters)[:6] == ["a", "b", "Du", "Dv", "L", "t_end"]
    np.testing.assert_allclose(jaxcil.stability.steady_state(pair[0]), [1, 0.9], rtol=1e-5)
    start = np.array([[1], [0.9]]) + 0.1 * np.cos(np.arange(48) / 2)

    def spread(b, model):
        return jaxcil.simulate(model.replace(b=b), y0=start, t_end=10.0, rtol=1e-5).patterns.std()

    ours, theirs = (jax.jvp(lambda b, m=m: spread(b, m), (0.9,), (1.0,)) for m in pair)
    np.testing.assert_allclose(ours, theirs, rtol=3e-3)


@pytest.mark.parametrize(
    "left",
    ["du/dt", "d u / d t", "d(u)/dt", "d/dt u", "∂u/∂t", "∂_t u", "∂ₜu", "u_t", "u'", "u′", "u̇"],
)
def test_every_way_to_write_a_rate(left):
    np.testing.assert_allclose(rate_of(f"{left} = u*v"), U * V)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        *((x, LAP_U) for x in ("∇²u", "∇^2 u", "∇2u", "Δu", "∆(u)", "laplacian(u)", "∇·∇u")),
        *((x, LAP_U) for x in ("u_xx + u_yy", "∂²u/∂x² + d^2u/dy^2", "div(grad(u))")),
        *((x, U**2 * V) for x in ("u²v", "u^2v", "u**2 v", "u.^2.*v", "𝑢²×𝑣", "u·u⋅v", "v*u^2")),
        ("∇⁴u − Δ²u + 2u", 2 * U),
        ("∇²u v", LAP_U * V),
        ("∇·(u∇v)", U * LAP_V + (U_X + U_Y) * V_X),
        ("|∇u|² + dot(grad(u), grad(v))", U_X**2 + U_Y**2 + (U_X + U_Y) * V_X),
        ("∂u/∂x v - dy(u)", U_X * V - U_Y),
        ("u(1 − u)² [v + 1]", U * (1 - U) ** 2 * (V + 1)),
        ("-u^2 + 2^-v + u^v^2", -(U**2) + 2**-V + U ** (V**2)),
        ("3×10⁻¹ u + 1e-1v + (1/2)u", 0.8 * U + 0.1 * V),
        (
            "clip(u, 1.5, 2.5) + min(u, v, 2) - |v - 1|",
            U.clip(1.5, 2.5) + np.minimum(U, V).clip(0, 2) - abs(V - 1),
        ),
        ("sin(x - π/16) cos(2y - π/8) + t + heaviside(u - 2.1)", U - 2 + 3 + (U > 2.1)),
        ("u +\n  v\n  - 1,", U + V - 1),
        ("f(v, u) - f(u, 1).\nf(u, K) = u/(K + u)", V / (U + V) - U / (1 + U)),
        ("α₁ µ lambda diffusion u\nα1 = 2, μ = 3; lambda = diffusion = 0.5", 1.5 * U),
        ("k_t*u\r\nk_t\u00a0=\u200b 2", 2 * U),
    ],
)
def test_text_as_it_is_pasted(right, expected):
    np.testing.assert_allclose(rate_of(f"\ufeffdu/dt = {right}", 3.0), expected, atol=1e-6)


def test_a_factor_on_the_left_divides():
    np.testing.assert_allclose(rate_of("τ ∂u/∂t = ∇²u + v\nτ = 4"), (LAP_U + V) / 4, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("du/dt = -u\ndv/dt = 1 - uv", r"Line 2, column 13, at 'uv'.*write u\*v"),
        ("du/dt = 1 - u2", r"write u\^2"),
        ("du/dt = rate*u\nrates = 2", "column 9.*Is it rates"),
        ("du/dt = -u + 0.1*ξ(x, t)", "Noise terms are not supported"),
        ("du/dt = -u + randn()", "Noise terms are not supported"),
        ("du/dt = (1 + 2i)u", "real and the imaginary part"),
        ("du/dt = sqrt(-1)*u", "not a finite, real number"),
        ("du/dt = 9^9^9^9*u", "not a finite"),
        ("du/dt = 1/2u", "above the line or below"),
        ("du/dt = 1 - u    (2)", "numbers the equation"),
        ("du/dt = 1 - u    (2a)\na = 1", "numbers the equation"),
        ("du/dt = f(u)\nf = 1 - u", "f is no function"),
        ("du/dt = -u(t - 1)", "no delays"),
        ("du/dt = ∇²u^2 - u", "inside the derivative"),
        ("du/dt = (1 + ∇²)u", "acts on nothing"),
        ("du/dt = grad(u) - u", "vectors and numbers"),
        ("du/dt = grad(u)", "is a vector"),
        ("du/dt = exp u", r"Write exp\(...\)"),
        ("du/dt = clip(u, 1)", "takes 3 arguments"),
        ("du/dt = (1 - u\na = 1", "column 9.*never closed"),
        ("du/dt = 1 - u)", "never opened"),
        ("du/dt = 1 - * u", "column 13.*missing"),
        ("du/dt = a - u\na = 0,1", "Line 2.*decimals with a point"),
        ("du/dt = a - u\na = 1 in [2, 1]", "the lower first"),
        ("du/dt = a - u\na = 1\na = 2", "already defined on line 2"),
        ("du/dt = -u\nu = 1", r"u\(0\) = "),
        ("du/dt = -u\nT = 100", "T is never used.*t_end"),
        ("du/dt = a\na = b + u\nb = 2a", "defined by itself"),
        ("du/dt = lap(u^3)", r"any level of u is steady.*u\(0\)"),
        ("u_tt = lap(u)", "second order in time"),
        ("du/dt = dv/dt\ndv/dt = -u", "belongs alone on the left|is already defined|left of"),
        (r"\frac{du}{dt} = -u", "LaTeX"),
        ("du/dt = __import__('os')", "no meaning here"),
        ("du/dt = u.real", "a point belongs in a number"),
        ("a = 1", "There is no equation"),
    ],
)
def test_a_mistake_gets_its_place_and_its_cure(text, message):
    with pytest.raises(ValueError, match=message) as caught:
        from_equations(text)
    assert "\n" not in str(caught.value)


def doubling(definition):
    return "du/dt = f40(u)\nf0(z) = z\n" + "\n".join(
        f"f{i + 1}(z) = " + definition.replace("f", f"f{i}") for i in range(40)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("du/dt = -u #" + "x" * 10**7, "20,000 characters"),
        ("du/dt = " + "(" * 5000 + "u" + ")" * 5000, "40 deep"),
        ("du/dt = " + "u + " * 2000 + "u", "1,000 symbols"),
        *((f"du/dt = {x * 450}u", "nested") for x in ("-", "u^", "∇²", "u+")),
        (doubling("f(z) + f(z)"), "10,000 operations|nested"),
        (doubling("0*f(z) + 0*f(z) + z"), "10,000 operations|nested"),
        ("du/dt = " + "f(" * 30 + "u" + ")" * 30 + "\nf(z) = z*z", "10,000 operations"),
    ],
    ids=range(10),
)
def test_input_past_the_limits_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        from_equations(text)


def formula(rng, depth):
    """Some text, and its value."""
    if depth == 0:
        return rng.choice([("u", U), ("v", V), ("0.5", 0.5), ("3", 3.0), ("∇²u", LAP_U)])
    (a, x), (b, y) = (formula(rng, rng.randrange(depth)) for _ in "ab")
    return rng.choice(
        [
            (f"{a} + {b}", x + y),
            (f"{a} − ({b})", x - y),
            (f"({a})*({b})", x * y),
            (f"({a})[1 + {b}]", x * (1 + y)),
            (f"({a})/(1 + ({b})²)", x / (1 + y**2)),
            (f"max({a}, {b})", np.maximum(x, y)),
            (f"2tanh({a})**3", 2 * np.tanh(x) ** 3),
        ]
    )


def test_random_formulas_have_their_values():
    rng = random.Random(0)
    for _ in range(60):
        text, value = formula(rng, 4)
        np.testing.assert_allclose(rate_of(f"u' = {text}"), value, 1e-6, 1e-5, err_msg=text)


def test_damaged_text_is_read_or_gets_a_message():
    rng, read = random.Random(1), 0
    texts = [path.read_text("utf-8") for path in sorted(gallery.ROOT.glob("gallery/*.txt"))]
    pieces = [
        *"()[]|+-*/^=,;'.\n 0²∇Δ∂_\\\0\ud800",
        " in ",
        "(0)",
        "lap",
        "grad",
        "min(",
        "t",
        "pi",
    ]
    for _ in range(3000):
        text = rng.choice(texts)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(4) :]
        try:
            read += bool(models._definitions.read(text).rates)
        except ValueError as error:
            assert str(error).startswith(("Line ", "There is no equation")), text
    assert 100 < read < 2500


def test_no_word_of_the_text_reaches_python(monkeypatch):
    seen = []
    for owner, name in ((builtins, "exec"), (builtins, "eval"), (builtins, "compile")):
        real = getattr(owner, name)
        spy = lambda x, *a, real=real, **k: seen.append(x) or real(x, *a, **k)  # noqa: E731
        monkeypatch.setattr(owner, name, spy)
    assert from_equations("dzebu/dt = zebra - zebu\nzebra = 7", name="zebus").zebra == 7
    assert "n - n" in seen and not any("zeb" in str(x) for x in seen)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_its_name(tmp_path, encoding):
    (path := tmp_path / "my fish.txt").write_text("∂u/∂t = α − u\nα = 2", encoding, newline="\r\n")
    model = pickle.loads(pickle.dumps(from_equations(path)))
    assert type(model).__name__ == "my fish" and model.parameters["α"] == 2


def test_a_letter_that_another_encoding_lost_matters_only_outside_comments(tmp_path):
    (path := tmp_path / "old.txt").write_text("u' = -u  # Aragón\nv' = -v²", "cp1252")
    with pytest.raises(ValueError, match="old.txt: Line 2, column 8.*UTF-8"):
        from_equations(path)


@pytest.mark.parametrize(
    ("right", "fast"),
    [
        ("div(D*grad(u))/2", True),
        ("D*(u_xx + u_yy - u)", True),
        ("D*u_xx", False),
        ("D*u*lap(u)", False),
    ],
)
def test_the_fast_path_is_found_where_it_applies(right, fast):
    model = from_equations(f"du/dt = {right} - u; D = 2")
    assert form_of(model).is_reaction_diffusion == fast


def test_a_second_difference_is_compact_and_a_flux_conserves_mass():
    model = from_equations("u_t = u_xx + dy(u*u_y); u(0) = 1; L = 7", grid=Grid((8, 8)))
    rough = jnp.asarray(np.random.default_rng(0).uniform(1, 2, (1, 8, 8)))
    assert abs(rates(model, 0.0, rough).sum()) < 1e-4
    striped = jnp.broadcast_to(np.arange(8.0) % 2, (1, 8, 8))
    np.testing.assert_allclose(rates(model, 0.0, striped)[0, 0, 1:-1], [-2, 2] * 3, atol=1e-5)


def test_levels_that_are_given_hold_and_the_rest_are_found():
    model = from_equations("n' = lap(n)\nc' = n^2 - 2c\nn(0) = 2m; m = 2", grid=Grid(8))
    np.testing.assert_allclose(model.steady_state(), [4, 8], rtol=1e-5)
    assert model.smooth == (True, False)


def test_time_and_place_reach_the_solver():
    model = from_equations("u' = x*t + y; u(0) = 0; t_end = 2", grid=Grid(5))
    run = jaxcil.simulate(model, y0=np.zeros((1, 5)))
    assert run.status[0] == Status.FINISHED
    np.testing.assert_allclose(run.patterns[0, 0], np.linspace(0, 2, 5), atol=1e-3)


@pytest.mark.parametrize("name", gallery.SYSTEMS)
def test_the_gallery_agrees_with_the_reference_solver(name):
    model, steady = gallery.typed(name, 32), np.reshape(gallery.SYSTEMS[name].steady, (-1, 1, 1))
    model = model.replace(L=model.L / 4)
    np.testing.assert_allclose(model.steady_state(), steady.ravel(), rtol=2e-3)
    y, x = np.indices((32, 32)) * np.pi / 16
    ripples = np.stack([np.cos(x + i) + np.sin(y - x * i) for i in range(len(steady))]) / 10
    start = steady + ripples * np.where(steady, steady, 1)
    ours, theirs = gallery.both(name, model, start, model.t_end / 50)
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs - start).max()


def test_every_file_of_the_gallery_is_checked():
    assert {path.stem for path in gallery.ROOT.glob("gallery/*")} == gallery.SYSTEMS.keys()
