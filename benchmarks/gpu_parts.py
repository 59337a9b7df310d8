"""The jobs of gpu.py. Each yields named parts, and each part prints one line of JSON.

A part returns its figures, and raises if its result is wrong. What another process should match
goes under "rows" if it may differ by what is "allowed", and otherwise under "digest".
"""

import contextlib
import functools
import gc
import hashlib
import json
import os
import resource
import sys
import traceback
from pathlib import Path
from typing import NamedTuple

import darkroom
import jax
import jax.numpy as jnp
import numpy as np
import reference
import scipy.linalg
import scipy.ndimage
import workload

import jaxcil
from jaxcil import Grid, Status, methods, models
from jaxcil._cli.arguments import BUILT_IN
from jaxcil._features.shape import SHAPE_FEATURES
from jaxcil._features.vector import Features
from jaxcil._problem.linear_theory import fastest_waves
from jaxcil._problem.ranges import points_of
from jaxcil._runtime import batching
from jaxcil._runtime.cores import cores
from jaxcil._solvers.batches import with_array_parameters
from jaxcil._solvers.solve import trajectory
from jaxcil._solvers.stepping import Stepping
from jaxcil.models._equations import rates


class Size(NamedTuple):
    nodes: int
    age: float  # where a model has 100
    repeats: int
    batches: tuple[int, ...]
    fit: methods.Emulated
    chain: methods.MCIL


SIZES = {
    "full": Size(
        64,
        100.0,
        32,
        (64, 1024, 10_000),
        methods.Emulated(),
        methods.MCIL(chains=2, steps=50, population=10, generations=5, printed=True),
    ),
    "quick": Size(
        16,
        20.0,
        6,
        (4, 8, 40),
        methods.Emulated(simulations=700, chains=2, steps=100),
        methods.MCIL(chains=2, steps=10, population=6, generations=4, printed=True),
    ),
}
STIFFER = 100  # times the fast diffusivity, which is ten times the work
ROUNDING = 2e-3  # of a result's size, which float32 and slightly other steps may cost
COUNTING = 0.01  # in an eCDF, whose counts jump, and in the logarithm of a cost
compilations = []


def require(condition, failure):
    if not condition:
        raise AssertionError(failure)


def shrunk(model):
    """A part of the domain, at the same spacing."""
    grid = model.grid
    if len(grid.shape) == 1:
        return model
    smaller = Grid((SIZE.nodes,) * 2, periodic=grid.periodic, spectral=grid.spectral)
    return model.replace(grid=smaller, L=model.spacing * smaller.intervals)


def machine():
    def describe():
        device = jax.devices()[0]
        require(SIZE is SIZES["quick"] or device.platform != "cpu", "no card; try --quick")
        return {"device": device.device_kind, "cores": cores(), "JAX": jax.__version__}

    yield "machine", describe


# Results, in the card's own precision and in float64 on the CPU


class Mixing(models.Model):
    """Linear equations that a user has written with a product and a convolution."""

    components = ("u",)
    t_end: float = 1.0
    grid: Grid = Grid((64, 64))

    def rhs(self, y):
        spread = jax.vmap(lambda row: jnp.convolve(row, KERNEL, "same"))(y[0])
        return (MATRIX @ y[0] + spread)[None]


MATRIX, KERNEL = np.random.default_rng(0).normal(size=(64, 64)) / 16, np.array([0.3, -0.7, 0.3])


def users_products():
    """Against the exact solution. In TF32 the rates would be 1e-3 off."""
    start = np.random.default_rng(1).normal(size=(64, 64))
    along = scipy.linalg.toeplitz(np.pad(KERNEL[1:], (0, 62)))
    exact = scipy.linalg.expm(MATRIX) @ start @ scipy.linalg.expm(along)
    slope = jax.jit(jax.vmap(lambda y: rates(Mixing(), 0.0, y)[0]))
    rate = np.abs(slope(start[None, None])[0] - (MATRIX @ start + start @ along)).max()
    found = jaxcil.simulate(Mixing(), y0=start[None], rtol=1e-5).patterns[0, 0]
    require(rate < 2e-5, f"the rates are {rate:.1e} off")
    require((error := np.std(found - exact)) < 1e-3, f"the pattern is {error:.1e} off")
    return {"error of the rates": rate, "of the pattern": error}


def to_rounding(rows):
    sizes = np.abs(rows).mean(axis=0)
    return {"rows": rows, "allowed": ROUNDING * sizes.clip(0.1 * sizes.mean())}


def patterns_of(model, **options):
    run = jaxcil.simulate(model, SIZE.repeats, t_end=model.t_end * SIZE.age / 100, **options)
    require(np.all(run.status <= Status.FLAT), repr(run))
    return to_rounding(workload.statistics(run.patterns))


def tuned_work():
    return to_rounding(workload.statistics(workload.ours(*batch(SIZE.repeats, False)).patterns))


def features():
    fields = np.random.default_rng(0).normal(size=(SIZE.repeats, 1, 48, 48))
    fields = np.tanh(6 * scipy.ndimage.gaussian_filter(fields, (0, 0, 2, 2)))
    measure = Features((*SHAPE_FEATURES, "L2", "W12"), ("u",), (True,), (48, 48))
    return to_rounding(measure.against(-fields).of_each(fields))


def cost(method):
    model = shrunk(models.Brusselator(B=7.5, t_end=20.0))
    grid = jaxcil.Observation(continuum=False, noise=0, blur=0)
    data = jaxcil.simulate(model, 50, key=99, rtol=1e-5).patterns
    evaluate = jaxcil.cil.cost(
        model, data, method=method, observation=grid, tolerance=1e-5
    ).evaluate
    found = [evaluate({"B": 7.55}, key) for key in range(SIZE.repeats // 2)]
    return {"rows": [[np.log(each.cost), *each.vector] for each in found], "allowed": COUNTING}


def results(share):
    parts = {
        name: functools.partial(patterns_of, shrunk(kind())) for name, kind in BUILT_IN.items()
    }
    parts["ROCK2"] = lambda: patterns_of(shrunk(models.Brusselator()), solver=jaxcil.ROCK2())
    parts["the tuned work"], parts["the features"] = tuned_work, features
    parts["MCIL's cost"] = lambda: cost(methods.MCIL(resamples=200))
    parts["SCIL's cost"] = lambda: cost(methods.SCIL(simulations=120, resamples=200))
    if SIDE == "card":
        parts["a user's products"] = users_products
    first, step = map(int, share.split("/"))
    with jax.enable_x64(SIDE == "CPU"):
        yield from list(parts.items())[first::step]


# Speed


@functools.cache
def work():
    model = workload.uneven(models.GiererMeinhardt, SIZE.nodes).replace(L=np.array(SIZE.nodes / 64))
    return model, workload.design(model, max(SIZE.batches))


def batch(count, stiff):
    model, items = work()
    values, *rest = workload.first(count, items)
    values = values | {"nu2": np.full(count, model.nu2)}
    odd = stiff & (np.arange(count) == 1)  # at values that do not blow up
    stiffer = model.replace(nu2=STIFFER * model.nu2).parameters
    return model, ({k: np.where(odd, stiffer[k], x) for k, x in values.items()}, *rest)


def peak_gigabytes():
    on_card = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return (on_card or 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e9


def first_call():
    _, seconds = workload.timed(workload.ours, *batch(1, False))
    return {"seconds": seconds, "programs": len(compilations)}


def throughput(count, stiff):
    arguments, before = batch(count, stiff), len(compilations)
    run, seconds = workload.timed(workload.ours, *arguments)
    require(np.all(run.status <= Status.FLAT), repr(run))
    require(len(compilations) == before, "it was compiled anew")
    return {"patterns a second": round(count / seconds), "peak GB": peak_gigabytes()}


def speed():
    yield "the first pattern", first_call
    for count in SIZE.batches:
        for stiff in (False, True):
            label = f"{count:,} patterns" + ", one stiff" * stiff
            yield label, functools.partial(throughput, count, stiff)


def linear_theory():
    """Of three species, whose eigenvalues have no closed form."""
    model = models.from_equations(Path(__file__).parents[1] / "gallery" / "zebrafish.txt")
    points = with_array_parameters(model), points_of(model.default_prior, 8 * SIZE.repeats)
    waves, seconds = [workload.timed(fastest_waves, *points) for _ in range(2)][1]
    return {"points a second": round(len(waves.unstable) / seconds)}


def laplacians():
    """The second derivative along each axis by a product, and by FFT."""
    figures = {}
    for nodes in (SIZE.nodes, 2 * SIZE.nodes):
        grid = Grid((nodes, nodes), periodic=True, spectral=True)
        gains = grid._eigenvalues[:, : nodes // 2 + 1].astype(np.float32)
        fields = jax.random.normal(jax.random.key(0), (batching.lanes(2 * nodes**2), nodes, nodes))
        ways = {
            "products": grid._laplacian,
            "FFT": lambda u: jnp.fft.irfft2(gains * jnp.fft.rfft2(u)),
        }
        for label, laplacian in ways.items():
            run = jax.jit(lambda u: jax.lax.fori_loop(0, 50, lambda _, u: u + laplacian(u) / 20, u))
            seconds = min(workload.timed(run, fields)[1] for _ in range(3))
            figures[f"µs by {label} on {nodes}"] = 1e6 * seconds / 50 / len(fields)
    return figures


@functools.cache
def plain_vmap(count):
    model = work()[0]
    stepping = Stepping.choose(model, jaxcil.ROCK2(), 1e-2)  # as in the paper

    def one(values, gain, y0):
        return (
            trajectory(workload.at(model, values, gain), y0.astype(float), stepping).integrate().y
        )

    return jax.jit(jax.vmap(one)).lower(*batch(count, False)[1]).compile()


def rock2(count, stiff):
    with jax.enable_x64():
        _, seconds = workload.timed(plain_vmap(count), *batch(count, stiff)[1])
    return {"patterns a second": round(count / seconds, 1)}


def alternatives():
    yield "linear theory", linear_theory
    yield "one field's Laplacian", laplacians
    least, more, _ = SIZE.batches
    for count, stiff in ((least, False), (least, True), (more, False)):
        label = f"plain vmap of ROCK2, {count:,} patterns" + ", one stiff" * stiff
        yield label, functools.partial(rock2, count, stiff)


# Whole fits

TRUTH = {"A": 4.2, "B": 7.3}


def score(fit):
    errors = [abs(fit.samples[k].mean() - TRUTH[k]) / fit.samples[k].std() for k in fit.samples]
    return {"simulations": fit.simulations, "largest error in sd": max(errors)}


def specimen():
    """The model, and a pattern of it from the independent solver."""
    nodes = max(SIZE.nodes, 40)  # which hold three wavelengths
    model = models.Brusselator(grid=Grid((nodes, nodes)), L=(side := nodes / 64), t_end=SIZE.age)
    if not (path := SCRATCH / "pattern.npy").exists():
        equations = reference.brusselator(**TRUTH)._replace(side=side, mesh=round(96 * side))
        equations, rng = equations._replace(t_end=SIZE.age), np.random.default_rng(0)
        own = SCRATCH / f"{os.getpid()}.npy"  # two jobs may be making it
        np.save(own, reference.pattern(equations, (4 * nodes,) * 2, rng, cells=nodes))
        own.replace(path)
    return model, np.load(path)


def timed_fit(model, data, **options):
    before = len(compilations)
    fit, seconds = workload.timed(lambda: jaxcil.infer(model, data, progress=False, **options))
    figures = {"seconds": seconds, "programs": len(compilations) - before} | score(fit)
    require(figures["largest error in sd"] < 4, f"the truth is missed: {figures}")
    return figures | {"digest": digest(np.array(list(fit.samples.values())))}


def training():
    """The simulations are stated, or the ready atlas would serve."""
    model, options = specimen()[0], {"simulations": SIZE.fit.simulations or 4096, "progress": False}
    atlas, seconds = workload.timed(lambda: jaxcil.train(model, **options))
    atlas.save(SCRATCH / "atlas.nc")
    least = min(atlas.calibration["coverage"].values())
    require(least > 0.75, f"a 90% interval held {least:.0%} of unseen truths")
    figures = {"seconds": seconds, "simulations": atlas.simulations, "least coverage": least}
    return figures | {"peak GB": peak_gigabytes()}


def trained_answer():
    picture = darkroom.photograph(specimen()[1][0], np.random.default_rng(0))
    seen = jaxcil.Observation(side=float(specimen()[0].L))
    return timed_fit(jaxcil.load(SCRATCH / "atlas.nc"), np.array(picture), observation=seen)


def atlas(state):
    if state == "cold":
        yield "training", training
    yield from repeated("a trained answer", state, trained_answer)


def fit(state):
    model, pattern = specimen()
    yield from repeated("fit", state, lambda: timed_fit(model, pattern[None], method=SIZE.fit))


def repeated(name, state, part):
    for each in ("cold", "warm") if state == "cold" else (state,):
        yield f"{name}, {each}", part


def digest(array):
    return hashlib.sha256(array.tobytes()).hexdigest()


def chain():
    def run():
        model = shrunk(models.Brusselator(**TRUTH, t_end=SIZE.age))
        data = jaxcil.simulate(model, 50, key=1).patterns
        grid = jaxcil.Observation(continuum=False, noise=0, blur=0)
        options = {"prior": {"B": (7.0, 9.0)}, "observation": grid, "progress": False}
        found, seconds = workload.timed(
            lambda: jaxcil.infer(model, data, method=SIZE.chain, **options)
        )
        error = abs(found.samples["B"].mean() / TRUTH["B"] - 1)
        require(error < 0.03, f"B is {error:.1%} off")
        return {"seconds": seconds, "simulations": found.simulations, "relative error": error}

    yield "an MCIL chain", run


def as_if_on_a_card():
    batching.on_cpu = lambda: False
    batching._LARGEST_CHUNK, batching.lanes = 32, lambda size: 4


def compile_hastily(level):
    """Small problems run for less time than they take to optimise."""
    flags = [f"--xla_backend_optimization_level={level}", "--xla_llvm_disable_expensive_passes"]
    flags.append("--xla_cpu_parallel_codegen_split_count=1")
    if level == 0 and jax.__version_info__ < (0, 11):  # later ones end at this flag
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def note(event, *_, **__):
    if event.endswith("backend_compile_duration"):
        compilations.append(event)


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as the command does
    SIDE, (JOB, *OPTIONS) = sys.argv[1], sys.argv[2].split(":")
    SIZE, SCRATCH, lines = SIZES[sys.argv[3]], Path(sys.argv[4]), sys.stdout
    if SIZE is SIZES["quick"]:
        compile_hastily(0 if JOB == "results" else 1)
    if SIDE == "card" and jax.default_backend() == "cpu":
        as_if_on_a_card()
    jax.monitoring.register_event_duration_secs_listener(note)
    jobs = {f.__name__: f for f in (machine, results, speed, alternatives, atlas, fit, chain)}
    for name, part in jobs[JOB](*OPTIONS):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                outcome = part(), None
        except Exception as error:
            traceback.print_exc()
            outcome = {}, f"{type(error).__name__}: {str(error)[:200]}".replace("\n", " ")
        print(json.dumps([name, *outcome], default=lambda x: x.tolist()), file=lines, flush=True)
