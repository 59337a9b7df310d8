"""The gallery's typed models against the reference solver, for which each is written anew here.

Usage: gallery.py. Both start from one state, on a periodic domain. Growth amplifies any
difference, so they are compared from a grown pattern onward, and by the spread that noise leads to.
It also draws each, in work/gallery.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from harness import ROOT, WORK, case, table
from reference_periodic import Equations, evolve

import jaxcil


def system(linear, rest, steady, step):
    """The side and the end are those of the typed model."""
    return Equations(linear, rest, steady, None, None, step)


def spreading(*diffusivities):
    return lambda dx, lap: [each * lap for each in diffusivities]


def laplacian(field, d):
    return d(d(field, 0), 0) + d(d(field, 1), 1)


def zebrafish(
    c1=-0.04,
    c2=-0.055,
    c3=0.37,
    c4=-0.05,
    c6=0.25,
    c7=0.016,
    c8=-0.03,
    c9=0.24,
    Du=0.02,
    Dw=0.2,
    Dv=0.02,
    cw=0.06,
):
    def rest(u, v, w, _):
        return np.clip([c3 + c1 * v + c2 * w, c6 + c4 * u, c9 + c7 * u + c8 * v], 0, 0.5)

    def linear(_, lap):
        return Du * lap - 0.02, Dv * lap - 0.025, Dw * lap - cw

    steady = np.linalg.solve([[-0.02, c1, c2], [c4, -0.025, 0], [c7, c8, -cw]], [-c3, -c6, -c9])
    return system(linear, rest, tuple(steady), 4.0)


def _limb(s, b, w, _):
    return b - w - s * s * s, -1.59 * s - b / 10, -1.27 * s - w / 10


def _thomas(u, v, _):
    used = 13 * u * v / (1 + u * (1 + u / 20))
    return 150 - u - used, 150 - 1.5 * v - used


def _bvam(u, v, _):
    exchange = u * v * (0.899 * 3.5 * v + 0.2)
    return 0.899 * u + v - exchange, exchange - 0.91 * v - 0.899 * u


def _saturated(a, h, _):
    return (4 * a * a / (4 + a * a) / h - a) / 100, (a * a - h) / 50


def _vegetation(plants, soil, surface, _):
    drunk, sunk = plants * soil / (soil + 5) / 20, surface * (plants + 1) / (plants + 5) / 5
    return 10 * drunk - plants / 4, sunk - drunk - soil / 5, 1.1 - sunk


def _taxis(n, c, d):
    return n - n * n - 2.8 * (d(n * d(c, 0), 0) + d(n * d(c, 1), 1)), n - c


def _plankton(u, v, _):
    return u * (11 - (u - 8) ** 2 / 9 - v), v * (u - 1 - 2 * v / 5)


def _competition(u, v, d):
    """The linear part takes 3 lap u, which is given back here, so that long steps are stable."""
    return 3 * laplacian(u * (v - 1), d) + u * (5 - 3 * u - v), v * (2 - u - 3 * v)


def _cubed(u, d):
    return (laplacian(u * u * u, d),)


def _crystal(u, d):
    """Growth is kept out of the linear part, where it would feed rounding that no field shows."""
    return (laplacian(u * (u * u - 0.3), d),)


SYSTEMS = {  # the steady states need only be near
    "zebrafish": zebrafish(),
    "bmp-sox9-wnt": system(spreading(0, 2.5, 1), _limb, (0, 0, 0), 0.1),
    "thomas": system(spreading(1, 50), _thomas, (37.74, 25.16), 0.02),
    "bvam": system(spreading(0.9, 2), _bvam, (0, 0), 0.2),
    "saturated-gierer-meinhardt": system(spreading(0.005, 0.2), _saturated, (0.848, 0.719), 5),
    "rietkerk": system(spreading(0.1, 0.1, 100), _vegetation, (4, 5, 9.9), 1),
    "keller-segel": system(spreading(0.25, 1), _taxis, (1, 1), 0.02),
    "cahn-hilliard": system(lambda _, lap: [-lap * (1 + lap)], _cubed, (0.1,), 0.05),
    "mimura-murray": system(spreading(0.05, 1), _plankton, (5, 10), 0.01),
    "shigesada-kawasaki-teramoto": system(
        spreading(3.01, 0.01), _competition, (1.625, 0.125), 0.01
    ),
    "phase-field-crystal": system(lambda _, lap: [lap * (1 + lap) ** 2], _crystal, (0.2,), 0.1),
    "kuramoto-sivashinsky": system(
        lambda _, lap: [-0.22 - lap * (1 + lap)],
        lambda h, d: (d(h, 0) ** 2 + d(h, 1) ** 2,),
        (0,),
        0.1,
    ),
}


def typed(name, nodes):
    grid = jaxcil.Grid((nodes, nodes), periodic=True, spectral=True)
    return jaxcil.models.from_equations(ROOT / "gallery" / f"{name}.txt", grid=grid)


def both(name, model, start, span):
    """The state after that time, from jaxcil and from the reference."""
    ours = jaxcil.simulate(model, y0=start, t_end=span, rtol=1e-5).patterns[0]
    return ours, evolve(SYSTEMS[name]._replace(t_end=span), start, model.L)


def compare(name):
    model, steady = typed(name, 128), np.reshape(SYSTEMS[name].steady, (-1, 1, 1))
    noise = (
        np.random.default_rng(0).uniform(0, 0.01, (len(steady), 64, 64)).repeat(2, 1).repeat(2, 2)
    )
    grown = both(name, model, steady + noise * np.where(steady, steady, 1), model.t_end)
    ours, theirs = both(name, model, grown[1], model.t_end / 20)
    spread = grown[1][0].std()
    differences = abs(grown[0][0].std() - spread), np.std(grown[0][0] - grown[1][0])
    return {"errors": np.divide([*differences, np.std(ours[0] - theirs[0])], spread).tolist()}


def draw():
    figure, grid = plt.subplots(3, 4, figsize=(10, 8), layout="constrained")
    for name, axes in zip(SYSTEMS, grid.flat):
        model = jaxcil.models.from_equations(ROOT / "gallery" / f"{name}.txt")
        axes.imshow(jaxcil.simulate(model).patterns[0, 0], cmap="gray")
        axes.set(title=name, xticks=[], yticks=[])
    figure.savefig(WORK / "gallery.png", dpi=80)


if __name__ == "__main__":
    rows = [
        [name, *(f"{x:.0e}" for x in case(f"gallery/{name}", lambda: compare(name))["errors"])]
        for name in SYSTEMS
        if name != "shigesada-kawasaki-teramoto"  # too stiff on this grid; the tests have it
    ]
    table(["Over the spread", "Spread, from noise", "Pixels, from noise", "Pixels, onward"], rows)
    draw()
