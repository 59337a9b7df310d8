"""Specimens of any age, uniform or not, from the reference solver and none of jaxcil.

Their disorder is smoothed noise or patches, and not the Matérn field that jaxcil simulates.
"""

import darkroom
import numpy as np
import reference
import scipy.ndimage
from harness import WORK

SIDE = 1.6  # of a periodic domain
MODELS = {  # the equations, the nodes a side, and the package's default prior
    "GiererMeinhardt": (reference.gierer_meinhardt, 160, {"mu_v": (0.25, 1), "mu_w": (0.5, 2)}),
    "Brusselator": (reference.brusselator, 120, {"A": (3, 6), "B": (5, 10)}),
}
CHANGES = {"A": 0.9, "B": 1.1}  # of a mutant


def is_turing_unstable(equations):
    u, v = equations.steady
    (a, c), (b, d) = (
        1e20 * np.imag(equations.kinetics(u + x, v + y)) for x, y in 1e-20j * np.eye(2)
    )
    first, second = equations.diffusion
    return a * second + d * first > 2 * np.sqrt(first * second * (a * d - b * c))


def roughness(nodes, length, patches, rng):
    """A periodic field with a mean of 0 and a standard deviation of 1."""
    field, width = rng.normal(size=(nodes, nodes)), length / SIDE * nodes
    if patches:
        seeds = rng.random(field.shape) < 1 / (3 * width) ** 2
        nearest = scipy.ndimage.distance_transform_edt(np.tile(~seeds, (3, 3)), return_indices=True)
        rows, columns = nearest[1][:, nodes : 2 * nodes, nodes : 2 * nodes] % nodes
        field, width = rng.uniform(-1, 1, field.shape)[rows, columns], width / 3
    field = scipy.ndimage.gaussian_filter(field, width, mode="wrap")
    return (field - field.mean()) / field.std()


def grow(name, disordered, rng):
    """The first component of a pattern that has grown, and the truth about it."""
    make, nodes, prior = MODELS[name]
    while True:
        truth = {k: float(np.exp(rng.uniform(*np.log(ends)))) for k, ends in prior.items()}
        if not is_turing_unstable(uniform := make(**truth)):
            continue
        age, disorder = 60 * 4.2 ** rng.random(), disordered * 0.04 * 10 ** rng.random()
        varying = list(prior) if rng.random() < 0.5 else [rng.choice(list(prior))]
        length, patches = rng.uniform(0.02, 0.1), rng.random() < 0.4
        logs = {k: disorder * roughness(nodes, length, patches, rng) for k in varying}
        local = {k: np.float32(x * np.exp(logs.get(k, 0))) for k, x in truth.items()}
        start = np.reshape(uniform.steady, (2, 1, 1)) + rng.uniform(0, 0.015, (2, nodes, nodes))
        equations = make(**local)._replace(t_end=age)
        field = reference.evolve(equations, np.float32(start), (SIDE, SIDE), periodic=True)[0]
        if field.std() > 0.01 * field.mean():
            return field, truth | {"age": age, "disorder": disorder}


def specimen(name, disordered, seed, exposure=0):
    """The file of a photograph, and the truth, with its `side` and its `tone`."""
    growth, rng = np.random.default_rng([7, seed]), np.random.default_rng([8, seed, exposure])
    field, truth = kept(f"specimen-{seed}", lambda: grow(name, disordered, growth))
    side = rng.uniform(0.8, 1.4)
    picture, tone = darkroom.snapshot(field, side / SIDE, rng)
    suffix = "png" if tone == "threshold" else rng.choice(["jpg", "png"])
    (WORK / "photographs").mkdir(exist_ok=True)
    path = WORK / "photographs" / f"specimen-{seed}-{exposure}.{suffix}"
    picture.save(path, quality=int(rng.integers(70, 96)))
    return path, truth | {"side": side, "tone": tone}


def colony(seed):
    """The mean parameters of a population of Brusselator specimens, its age and its disorder.

    All its members form patterns, and lie within the prior after either of the `CHANGES`.
    """
    rng, (make, _, prior) = np.random.default_rng([10, seed]), MODELS["Brusselator"]
    while True:
        mean = {k: a * 1.15 * (b / a / 1.15**2) ** rng.random() for k, (a, b) in prior.items()}
        if is_turing_unstable(make(A=1.06 * mean["A"], B=mean["B"] / 1.06)):
            return mean | {"age": 70 * 3 ** rng.random(), "disorder": 0.05 * (seed % 3 == 2)}


def kept(name, make):
    """The field and the truth that `make` gives, which is run only once."""
    if not (stored := WORK / "patterns" / f"{name}.npz").exists():
        field, truth = make()
        stored.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := stored.with_suffix(".partial.npz"), field=field, **truth)
        partial.replace(stored)
    truth = dict(np.load(stored))
    return truth.pop("field").astype(float), {k: float(x) for k, x in truth.items()}


def brusselator(A, B, age, rng, widths=(1, 1)):
    """On a periodic domain of so many times `SIDE`. The parameters may be fields."""
    make, nodes, _ = MODELS["Brusselator"]
    shape = [round(nodes * each) for each in widths]
    start = np.reshape(make(A=np.mean(A), B=np.mean(B)).steady, (2, 1, 1))
    start = np.float32(start + rng.uniform(0, 0.015, (2, *shape)))
    equations = make(A=np.float32(A), B=np.float32(B))._replace(t_end=age)
    return reference.evolve(equations, start, SIDE * np.array(widths), periodic=True)[0]


def member(seed, change, number):
    """The pattern of one of a `colony`, and the truth. `change` is "none" or of the `CHANGES`."""

    def make():
        rng, truth = np.random.default_rng([11, seed, ord(change[0]), number]), colony(seed)
        for name, sd in {"A": 0.02, "B": 0.02, "age": 0.1}.items():
            truth[name] *= np.exp(sd * rng.normal()) * (CHANGES[name] if name == change else 1)
        rough = np.exp(truth["disorder"] * roughness(MODELS["Brusselator"][1], 0.05, False, rng))
        return brusselator(truth["A"] * rough, truth["B"], truth["age"], rng), truth

    return kept(f"member-{seed}-{change}-{number}", make)


def plan(first, count):
    """The model, whether it is disordered, and the seed: `count` of each of the four kinds."""
    kinds = [(name, disordered) for name in MODELS for disordered in (False, True)]
    return [(*kind, seed) for seed, kind in enumerate(kinds * count, first)]
