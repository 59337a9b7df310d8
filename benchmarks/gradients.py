"""Where derivatives through a simulation help, and where pattern selection ruins them.

For each model and end time: the derivative of a pattern's standard deviation, and of one pixel,
with respect to the log of the first fitted parameter. Each is compared, over 24 initial states,
with the change over a step of 2% either way.
"""

import jax
import jax.numpy as jnp
import numpy as np
from harness import TURING, case, name, table

import jaxcil


def measure(model):
    parameter = next(iter(model.default_prior))

    def outputs(x, t_end):
        changed = model.replace(**{parameter: model.parameters[parameter] * jnp.exp(x)})
        field = jaxcil.simulate(changed, 24, t_end=t_end).patterns[:, 0]
        return jnp.stack([field.std(axis=(1, 2)), field[:, 16, 16]])

    slope, value, result = jax.jit(jax.jacfwd(outputs)), jax.jit(outputs), {}
    for t_end in (5.0, 100.0):
        exact = np.asarray(slope(0.0, t_end))
        step = np.asarray(value(0.02, t_end) - value(-0.02, t_end)) / 0.04
        result[str(t_end)] = np.median(np.abs(exact - step) / np.abs(step), axis=1).tolist()
    return result


if __name__ == "__main__":
    rows = []
    for model in TURING:
        small = model.replace(grid=jaxcil.Grid((32, 32)), L=0.5)
        found = case(f"gradients/{name(model)}", lambda: measure(small))
        rows.append([name(model), *(f"{x:.0%}" for t in ("5.0", "100.0") for x in found[t])])
    table(
        ["Median mismatch", "Spread, t = 5", "Pixel, t = 5", "Spread, t = 100", "Pixel, t = 100"],
        rows,
    )
