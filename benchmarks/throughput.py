"""The CPU's time for `workload`, beside release 0.2.0 and exponax's exponential integrators.

Usage: throughput.py [MODEL-NODES ...], such as GiererMeinhardt-64. Pin it to one core with
`taskset` for times per core. It needs the `benchmark` extra.

The truth is exponax's ETDRK4 in float64, whose step is halved until that changes it by 0.01%. The
error is the mean change in a pattern's mean and sd, over the typical sd, and in its roughness.
exponax gets the order and the step, in ratios of 1.26, that are quickest at jaxcil's error.
"""

import functools
import itertools
import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import workload
from harness import case, measure, release, table

from jaxcil import models
from jaxcil._runtime import batching

COUNT = 16
CASES = [f"GiererMeinhardt-{nodes}" for nodes in (64, 96, 128)]
OTHERS = ("Brusselator", "FitzHughNagumo", "Schnakenberg", "LengyelEpstein")
CASES += [f"{name}-64" for name in OTHERS]
CONVERGED, HALVINGS = 1e-4, 6
FEWEST_STEPS, RATIO = 40, 2 ** (1 / 3)  # in a model's own t_end


def work(label):
    name, nodes = label.split("-")
    model = workload.uneven(getattr(models, name), int(nodes))
    return model, workload.design(model, COUNT)


def _exponax(shared, item):
    """As quick as it can be made: one pattern to a core, which stays in Fourier space."""
    import exponax

    (usual, order, step), (values, gain, y0) = shared, item
    model = workload.at(usual, values, gain)
    steps = jnp.ceil(model.t_end / step).astype(int)

    class Kinetics(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, waves):
            return self.fft(jnp.stack(model.kinetics(*self.ifft(waves))))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative):
            return jnp.array(model.diffusion())[:, None, None] * (derivative**2).sum(axis=0)

        def _build_nonlinear_fun(self, derivative):
            return Kinetics(2, y0.shape[-1])

    stepper = Stepper(2, model.L, y0.shape[-1], model.t_end / steps, num_channels=2, order=order)
    waves = exponax.fft(y0.astype(float), num_spatial_dims=2)
    waves = jax.lax.fori_loop(0, steps, lambda _, waves: stepper.step_fourier(waves), waves)
    return exponax.ifft(waves, num_spatial_dims=2, num_points=y0.shape[-1])


def exponax_patterns(model, items, order, step):
    return batching.map_items(_exponax, (model, order, np.array(step)), items, item_size=1)


def ladder(model):
    return (model.t_end / FEWEST_STEPS / RATIO**i for i in itertools.count())


def truth(model, items):
    stable = next(
        h for h in ladder(model) if np.isfinite(exponax_patterns(model, items, 4, h)).all()
    )
    with jax.enable_x64():
        runs = (exponax_patterns(model, items, 4, stable / 5 / 2**i) for i in range(HALVINGS))
        for coarse, fine in itertools.pairwise(map(workload.statistics, runs)):
            if (doubt := error(coarse, fine)) < CONVERGED:
                break
    return {"statistics": fine.tolist(), "stable": stable, "doubt": doubt}


def error(statistics, exact):
    exact = np.array(exact)
    return np.mean(np.abs(statistics - exact) / exact.mean(axis=0)[[1, 1, 2]])


def quickest_exponax(model, items, exact, allowed):
    """Orders are tried at equal work, from the least, so the first to be accurate is quickest."""
    for step in ladder(model):
        for order in (2, 3, 4):
            if (h := step * order / 2) < RATIO * exact["stable"]:
                found = workload.statistics(exponax_patterns(model, items, order, h))
                if (reached := error(found, exact["statistics"])) <= allowed:
                    return {"order": order, "step": h, "error": reached}


def milliseconds(run, items):
    run(workload.first(1, items))
    return 1e3 * min(workload.timed(run, items)[1] for _ in range(3)) / COUNT


def solved(label):
    """By the jaxcil that this process has imported, at the model's default tolerance."""
    model, items = work(label)
    run = functools.partial(workload.ours, model)
    patterns = run(items).patterns
    return {"ms": milliseconds(run, items), "statistics": workload.statistics(patterns).tolist()}


def compare(label):
    model, items = work(label)
    exact = case(f"throughput/truth-{label}", lambda: truth(model, items))
    allowed = error(workload.statistics(workload.ours(model, items).patterns), exact["statistics"])
    peer = case(f"throughput/step-{label}", lambda: quickest_exponax(model, items, exact, allowed))
    code = f"import json, throughput; print(json.dumps(throughput.solved({label!r})))"
    path = f"{release()}:{sys.path[0]}"
    found = {"0.2.0": json.loads(measure("-c", code, PYTHONPATH=path)["output"])}
    found["jaxcil"] = solved(label)
    for each in found.values():
        each["error"] = error(np.array(each.pop("statistics")), exact["statistics"])
    ms = milliseconds(lambda x: exponax_patterns(model, x, peer["order"], peer["step"]), items)
    return found | {"exponax": peer | {"ms": ms}}


if __name__ == "__main__":
    rows, solvers = [], ("jaxcil", "0.2.0", "exponax")
    for label in sys.argv[1:] or CASES:
        found = case(f"throughput/{label}", lambda: compare(label))
        cells = [f"{found[each]['ms']:.0f} ms, {found[each]['error']:.3%}" for each in solvers]
        gains = [f"{found[each]['ms'] / found['jaxcil']['ms']:.1f}" for each in solvers[1:]]
        rows.append([label, *cells, f"ETDRK{found['exponax']['order']}", *gains])
    table(["Time and error", *solvers, "Its method", "Gain on 0.2.0", "Gain on exponax"], rows)
