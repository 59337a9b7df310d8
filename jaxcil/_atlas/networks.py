"""Ensembles of small networks, and the Gaussian mixtures that their outputs stand for."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array

from .._runtime import batching
from .._statistics.mixture import Mixture
from .examples import rounded

MEMBERS = 4
COMPONENTS = 3  # of one member's mixture

_LEADING = 2.0  # the weight of the parameters by themselves, beside 1 for all the targets
_BATCH = 256
_STEPS_PER_CALL = 100
_LEARNING_RATE, _DECAY = 4e-3, 0.03

STEP = 2.0**-8  # to which trained weights are rounded, which is about 3% of their size
SCHEDULE: tuple[float, ...] = MEMBERS, COMPONENTS, _LEADING, _BATCH, _LEARNING_RATE, _DECAY

Loss = Callable[[Array, Array], Array]  # of one row's outputs and targets


class Network(eqx.Module):
    """A perceptron with two hidden layers. In an ensemble, each array has a further first axis."""

    weights: list[Any]
    biases: list[Any]

    @classmethod
    def untrained(cls, sizes: list[int], rng: np.random.Generator) -> "Network":
        weights = [
            rng.normal(0, n**-0.5, (n, m)).astype(np.float32) for n, m in zip(sizes, sizes[1:])
        ]
        weights[-1] *= 0.1
        return cls(weights, [np.zeros(size, np.float32) for size in sizes[1:]])

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], name: str) -> "Network":
        flat, sizes = arrays[name].astype(np.float32), arrays[f"{name}_sizes"]
        ends = np.cumsum([*sizes[:-1] * sizes[1:], *sizes[1:]])
        parts, shapes = np.split(flat, ends[:-1], axis=1), zip(sizes, sizes[1:])
        return cls([x.reshape(-1, *shape) for x, shape in zip(parts, shapes)], parts[3:])

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """Of an ensemble: a row for each member, and the sizes of the layers."""
        flat = np.hstack([x.reshape(len(x), -1) for x in (*self.weights, *self.biases)])
        sizes = [self.weights[0].shape[1], *(x.shape[1] for x in self.biases)]
        return {name: flat, f"{name}_sizes": np.array(sizes)}

    def __call__(self, inputs: Any, silu: Callable[[Any], Any] = jax.nn.silu) -> Any:
        hidden = silu(inputs @ self.weights[0] + self.biases[0][..., None, :])
        hidden += silu(hidden @ self.weights[1] + self.biases[1][..., None, :])
        return hidden @ self.weights[2] + self.biases[2][..., None, :]

    def outputs(self, inputs: np.ndarray) -> np.ndarray:
        """Of an ensemble, as [row, member, output]. In NumPy, which has nothing to compile."""
        found = self(inputs.astype(np.float32), lambda x: x * scipy.special.expit(x))
        return found.swapaxes(0, 1).astype(float)


def train(
    inputs: np.ndarray,
    targets: np.ndarray,
    loss: Loss,
    sizes: tuple[int, int],
    epochs: float,
    rng: np.random.Generator,
    advance: Callable[[float], object] = lambda _: None,
) -> Network:
    """An ensemble, by AdamW.

    Args:
        sizes: of a hidden layer, and of the output.
        advance: is told what further share of the work is done.
    """
    calls = max(3, round(epochs * len(inputs) / _BATCH / _STEPS_PER_CALL))
    optimiser, run = _trainer(loss)
    data = jax.device_put((inputs.astype(np.float32), targets.astype(np.float32)))
    # The rate rises for a moment, and then falls to zero along half a cosine.
    done = np.linspace(0, 1, calls * _STEPS_PER_CALL, dtype=np.float32).reshape(calls, -1)
    rates = _LEARNING_RATE * np.minimum(20 * done, (1 + np.cos(np.pi * done)) / 2)

    layers = [inputs.shape[1], sizes[0], sizes[0], sizes[1]]
    members = [Network.untrained(layers, rng) for _ in range(MEMBERS)]
    states = [(member, jax.jit(optimiser.init)(member)) for member in members]
    for each in rates:
        rows = rng.integers(len(inputs), size=(MEMBERS, _STEPS_PER_CALL, _BATCH))
        states = run((data, each), list(zip(states, rows)))
        advance(1 / calls)
    return jax.tree.map(lambda *x: rounded(np.stack(x), STEP), *(member for member, _ in states))


@functools.cache
def _trainer(loss: Loss) -> tuple[Any, Callable[..., Any]]:
    import optax  # slow to import

    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(1.0, weight_decay=_DECAY))

    def steps(shared: Any, job: Any) -> Any:
        ((inputs, targets), rates), (state, batches) = shared, job

        def step(state: Any, batch: tuple[Array, Array]) -> tuple[Any, None]:
            (network, moments), (rows, rate) = state, batch
            x, y = inputs[rows], targets[rows]
            slopes = jax.grad(lambda n: jax.vmap(loss)(n(x), y).mean())(network)
            updates, moments = optimiser.update(slopes, moments, network)
            return (jax.tree.map(lambda x, dx: x + rate * dx, network, updates), moments), None

        return jax.lax.scan(step, state, (batches, rates))[0]

    return optimiser, batching.side_by_side(steps)


def mixture_outputs(size: int) -> int:
    """How many stand for a mixture in `size` dimensions."""
    return COMPONENTS * (size + 1) * (size + 2) // 2


def _parts(outputs: Any, size: int) -> tuple[Any, Any, Any, Any]:
    """Logits, means, and the triangular root of each precision: its log diagonal, and all of it."""
    xp = outputs.__array_namespace__()
    rows = outputs.reshape(*outputs.shape[:-1], COMPONENTS, -1)
    logits, means, logs, below = xp.split(rows, [1, 1 + size, 1 + 2 * size], axis=-1)
    places = np.eye(size * size, dtype=np.float32)[np.flatnonzero(np.tri(size, k=-1))]
    unit = np.eye(size, dtype=np.float32) + (below @ places).reshape(*logs.shape, size)
    return logits[..., 0], means, logs, xp.exp(logs)[..., None] * unit


@functools.cache
def mixture_loss(leading: int) -> Loss:
    """The first few axes also count by themselves, so that the others do not crowd them out."""

    def loss(outputs: Array, targets: Array) -> Array:
        logits, means, logs, roots = _parts(outputs, len(targets))
        white = (roots * (targets - means)[:, None]).sum(axis=-1)
        heights = jax.nn.log_softmax(logits)[:, None] + (logs - white**2 / 2).cumsum(axis=-1)
        weights = np.bincount([leading - 1, len(targets) - 1], [_LEADING, 1])
        return -jax.nn.logsumexp(heights, axis=0) @ weights

    return loss


def student_loss(outputs: Array, targets: Array) -> Array:
    """The outputs are the centre of each target, and then the logarithm of its scatter."""
    centres, logs = jnp.split(outputs, 2)
    return jnp.sum(3 * jnp.log1p(((targets - centres) * jnp.exp(-logs)) ** 2 / 5) + logs)


def mixtures(outputs: np.ndarray, size: int, widening: float = 1.0) -> Mixture:
    """One for each row of an ensemble's outputs, along a further first axis."""
    logits, means, _, roots = _parts(outputs, size)
    shares = np.exp(logits - logits.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True) * outputs.shape[1]
    inverse = widening * np.linalg.inv(roots)
    parts = shares, means, inverse @ inverse.mT
    return Mixture._make(x.reshape(len(x), -1, *x.shape[3:]) for x in parts)
