"""Telling atlases apart, by a network that is trained on their examples."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array

from .._atlas import networks, ready
from .._atlas.estimator import Estimator
from .._runtime import cache, netcdf
from .._runtime.checkpoint import Arrays
from .._runtime.store import Store
from .._statistics.regression import compress, robust_spread

READY = ready.FOLDER / "classifier.nc"

_FORMAT = 1
_HIDDEN = 64
_EPOCHS, _READY_EPOCHS = 15, 50  # more would overfit two atlases, but not eight
_HELD_OUT = 6  # one solve in this many
_SHARPNESS = np.geomspace(0.02, 2, 60)  # factors on the logits, of which held-out solves pick one


def log_densities(atlases: Sequence[Estimator], features: np.ndarray) -> dict[str, float]:
    """Of a picture's features under each atlas, by its name and up to a constant."""
    distinct = {str(estimator.name): estimator for estimator in atlases}
    if len(names := sorted(distinct)) == 1:
        return {names[0]: 0.0}
    if not set(names) <= set((found := _ready())["atlases"]):
        name = f"classifier-{cache.digest(names, cache.source_digest('_evidence/classifier.py'))}"
        found = Store().remember(name, lambda: _train([distinct[k] for k in names], _EPOCHS))
    row = compress((features - found["centre"]) / found["unit"])
    logits = networks.Network.of(found, "classifier").outputs(row[None])[0].mean(axis=0)
    return dict(zip(found["atlases"].tolist(), found["sharpness"] * (logits - found["log_shares"])))


def make_ready() -> None:
    """One for all the ready atlases, which serves any choice among them."""
    arrays = _train(list(map(ready.estimator, ready.NAMES)), _READY_EPOCHS)
    header = netcdf.header(_FORMAT, "jaxcil_classifier", {"epochs": _READY_EPOCHS})
    netcdf.write(
        READY, {"": header, "/learnt": netcdf.packed(arrays, {"classifier": networks.STEP})}
    )


@functools.cache
def _ready() -> Arrays:
    return netcdf.read(READY, "learnt")


def _train(atlases: Sequence[Estimator], epochs: int) -> Arrays:
    raw = np.vstack([(each.centre + each.unit * each.examples.inputs)[:, :-1] for each in atlases])
    sizes = np.array([len(each.examples.inputs) for each in atlases])
    labels, rng = np.repeat(np.eye(len(sizes)), sizes, axis=0), np.random.default_rng(0)
    held = np.concatenate([each.examples.solves % _HELD_OUT == 0 for each in atlases])
    centre, unit = np.median(raw, axis=0), robust_spread(raw)
    inputs, layers = compress((raw - centre) / unit), (_HIDDEN, len(sizes))
    network = networks.train(inputs[~held], labels[~held], _loss, layers, epochs, rng)

    # Temperature scaling (Guo et al. 2017), towards the shares that hold if nothing is learnt.
    log_shares = np.log(sizes / sizes.sum())
    logits = network.outputs(inputs[held]).mean(axis=1) - log_shares
    tempered = scipy.special.log_softmax(_SHARPNESS[:, None, None] * logits + log_shares, axis=2)
    return network.arrays("classifier") | {
        "atlases": np.array([str(each.name) for each in atlases]),
        "centre": centre,
        "unit": unit,
        "log_shares": log_shares,
        "sharpness": np.array(_SHARPNESS[(tempered * labels[held]).sum(axis=(1, 2)).argmax()]),
    }


def _loss(logits: Array, label: Array) -> Array:
    return -jnp.sum(label * jax.nn.log_softmax(logits))
