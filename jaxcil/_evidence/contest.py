"""Which of several atlases a picture belongs to, by a classifier trained on their examples."""

import functools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array

from .._atlas import networks
from .._atlas.answer import Answer, Question
from .._atlas.learnt import Learnt
from .._problem.linear_theory import LOOKED_AT
from .._runtime import cache
from .._runtime.store import Store
from .._statistics.regression import compress, robust_spread
from .ranking import Lead, Ranking

_HIDDEN, _EPOCHS = 64, 15
_LEAST = 1 / LOOKED_AT
_HELD_OUT = 6  # one solve in this many
_SHARPNESS = np.geomspace(0.02, 2, 60)  # factors on the logits, of which held-out solves pick one


def rank_atlases(
    entries: Mapping[str, tuple[Learnt, Answer]], asked: Question, unstable: Mapping[str, float]
) -> Ranking:
    """The evidence is the chance of a pattern, of its shape, and of what is stated of it.

    Args:
        unstable: the share of each posterior that counts. The rest only prints the disorder, and
            the random field stands for that.
    """
    atlases = {str(learnt.name): learnt for learnt, _ in entries.values()}
    kinds = sorted(atlases)
    shapes = dict(zip(kinds, _log_shares([atlases[kind] for kind in kinds], asked)))
    of_fit = {
        name: shapes[str(learnt.name)] + found.log_support + np.log(max(unstable[name], _LEAST))
        for name, (learnt, found) in entries.items()
    }
    of_prior = {name: np.log(learnt.forming) for name, (learnt, _) in entries.items()}
    first, *others = order = sorted(entries, key=lambda name: -of_fit[name] - of_prior[name])

    def behind(name: str) -> tuple[float, float]:
        return float(of_fit[first] - of_fit[name]), float(of_prior[first] - of_prior[name])

    ratios = {name: 0 - sum(behind(name)) for name in order}
    if not others:
        return Ranking(ratios, None)
    misses = np.stack([entries[name][1].likeness.residuals for name in order[:2]])
    return Ranking(ratios, Lead(others[0], *behind(others[0]), misses))


def _log_shares(atlases: Sequence[Learnt], asked: Question) -> np.ndarray:
    """Of the density of the picture's features under each, up to a constant."""
    if len(atlases) == 1:
        return np.zeros(1)
    made_by = [str(learnt.name) for learnt in atlases], cache.source_digest("_evidence/contest.py")
    name = f"contest-{cache.digest(made_by)}"
    found = Store().remember(name, functools.partial(_train, atlases))
    row = compress((asked.tiles.mean - found["centre"]) / found["unit"])
    logits = networks.Network.of(found, "classifier").outputs(row[None])[0].mean(axis=0)
    return scipy.special.log_softmax(found["sharpness"] * logits) - found["log_shares"]


def _train(atlases: Sequence[Learnt]) -> dict[str, np.ndarray]:
    raw = np.vstack([(each.centre + each.unit * each.examples.inputs)[:, :-1] for each in atlases])
    sizes = np.array([len(each.examples.inputs) for each in atlases])
    labels, rng = np.repeat(np.eye(len(sizes)), sizes, axis=0), np.random.default_rng(0)
    held = np.concatenate([each.examples.solves % _HELD_OUT == 0 for each in atlases])
    centre, unit = np.median(raw, axis=0), robust_spread(raw)
    inputs, layers = compress((raw - centre) / unit), (_HIDDEN, len(sizes))
    network = networks.train(inputs[~held], labels[~held], _loss, layers, _EPOCHS, rng)

    # Temperature scaling (Guo et al. 2017), towards the shares that hold if nothing is learnt.
    log_shares = np.log(sizes / sizes.sum())
    logits = network.outputs(inputs[held]).mean(axis=1) - log_shares
    tempered = scipy.special.log_softmax(_SHARPNESS[:, None, None] * logits + log_shares, axis=2)
    sharpness = _SHARPNESS[(tempered * labels[held]).sum(axis=(1, 2)).argmax()]
    scaling = {"centre": centre, "unit": unit, "sharpness": sharpness}
    return network.arrays("classifier") | scaling | {"log_shares": sharpness * log_shares}


def _loss(logits: Array, label: Array) -> Array:
    return -jnp.sum(label * jax.nn.log_softmax(logits))
