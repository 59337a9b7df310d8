"""jaxcil beside sbi's neural posterior estimation, on the same data and the same simulator.

The data are the reference solver's, with truths from all of the prior that forms patterns. One
network serves every data set of a model and a kind, so both methods are told the same wide ranges
for the camera, and that the specimen is ideal. Usage: neural.py [first seed] [model...]
"""

import sys
import time

import calibration
import darkroom
import numpy as np
import photographs
import torch
from harness import WORK, case, column, figures, rms, score, score_draws, table
from sbi.inference import NPE
from sbi.neural_nets import posterior_nn
from sbi.utils import BoxUniform
from torch import nn

import jaxcil
from jaxcil._problem.experiment import standardise
from jaxcil._problem.posing import pose
from jaxcil._runtime.cores import cores
from jaxcil._runtime.keys import draw_keys
from jaxcil._space import series

LABELS = ("Brusselator", "Gierer-Meinhardt")
OBSERVATIONS = {
    "clean": jaxcil.Observation(),
    "photograph": jaxcil.Observation(
        stretch=(0, 0.1), mottling=(0, 0.04), noise=(0, 0.12), side=1, age=100, disorder=0
    ),
}
DATA_SETS = 10
DRAWS = 4000


def data_set(label, kind, seed):
    """Photographs are not compressed, since JPEG's table would differ from one to the next."""
    if kind == "clean":
        return calibration.data_set(label, "1 scaled", (128, 128), seed)
    field, truth = photographs.field_for(label, kind, seed)
    return truth, np.asarray(darkroom.photograph(field, np.random.default_rng([5, seed])))


def fit(model, kind, truth, data, seed):
    found = jaxcil.infer(model, data, observation=OBSERVATIONS[kind], key=seed, progress=False)
    return score(found, truth)


def common_problem(model, kind, data_sets):
    """jaxcil's simulator, on the finest grid that any of the data sets asks for."""
    problems = [pose(model, data, None, OBSERVATIONS[kind])[0] for _, data in data_sets]
    whole = [p for p in problems if p.scene.as_stored and p.experiment.camera.saturation is None]
    return max(whole, key=lambda problem: problem.experiment.model.grid.shape)


def as_simulated(problem, data):
    """Reduced and standardised by the steps that the simulations go through."""
    reduced = series.truncate(jaxcil.read_patterns(data), problem.data.shape[2:])
    return standardise(problem.experiment.camera, reduced.astype(float))[0]


def simulations(problem, count, path):
    """Of the prior. Only those that form a pattern are counted, which favours the network."""
    if not path.exists():
        rng, space, start = np.random.default_rng([6, count]), problem.space, time.perf_counter()
        points, patterns = [], []
        while len(points) < count:
            x = np.array([space.sample(rng) for _ in range(100)])
            seen = problem.experiment.many(space.named(x), draw_keys(rng, len(x)))
            points += list(x[formed := seen.status == jaxcil.Status.FINISHED][:, space.own])
            patterns += list(seen.pattern[formed])
        path.parent.mkdir(parents=True, exist_ok=True)
        seconds, partial = time.perf_counter() - start, path.with_suffix(".partial.npz")
        np.savez(partial, x=points[:count], patterns=patterns[:count], seconds=seconds)
        partial.replace(path)
    return np.load(path)


class Embedding(nn.Module):
    """It pools over the whole picture, and trains on mirror images too, since neither a spot's
    place nor its direction says anything. sbi's own `CNNEmbedding` does neither, and learns less.
    """

    def __init__(self, components):
        super().__init__()
        layers = []
        for shape in ((components, 16, 5, 2), (16, 24, 3, 2), (24, 32, 3, 1)):
            layers += [nn.Conv2d(*shape), nn.SiLU()]
        self.local = nn.Sequential(*layers)
        self.overall = nn.Sequential(nn.BatchNorm1d(32), nn.Linear(32, 64), nn.SiLU())
        self.to(memory_format=torch.channels_last)  # faster on a CPU

    def forward(self, pictures):
        if self.training:
            pictures = pictures.flip([axis for axis in (2, 3) if torch.rand(()) < 0.5])
            pictures = pictures.mT if torch.rand(()) < 0.5 else pictures
        return self.overall(self.local(pictures).mean((2, 3)))


class NoLog:
    """In place of TensorBoard's files."""

    def __getattr__(self, name):
        return lambda *_, **__: None


def train(x, patterns, embedding):
    """In the box of the log-uniform priors, until 20 epochs bring no gain on a held-out tenth."""
    ones = torch.ones(x.shape[1])
    embedding.eval()  # sbi first tries it on one picture, from which a batch norm cannot learn
    network = posterior_nn("mdn", z_score_x="structured", embedding_net=embedding)
    trainer = NPE(BoxUniform(-ones, ones), network, tracker=NoLog(), show_progress_bars=False)
    trainer.append_simulations(torch.tensor(x).float(), torch.tensor(patterns).float())
    trainer.train(training_batch_size=100, learning_rate=1e-3)
    return trainer


def estimate(problem, stored, data_sets):
    torch.manual_seed(0)
    start = time.perf_counter()
    trainer = train(stored["x"], stored["patterns"], Embedding(problem.data.shape[1]))
    seconds, posterior, scores = time.perf_counter() - start, trainer.build_posterior(), []
    for truth, data in data_sets:
        seen = torch.tensor(as_simulated(problem, data)).float()
        x = np.zeros((DRAWS, len(problem.space)))
        x[:, problem.space.own] = posterior.sample((DRAWS,), x=seen, show_progress_bars=False)
        scores.append(score_draws(problem.space.named(x), truth))
    times = {"simulating": float(stored["seconds"]), "training": seconds}
    return {"scores": scores, "epochs": trainer.summary["epochs_trained"][0]} | times


def row(scores):
    """Errors are those of the posterior mean."""
    held, sd, z = (column(scores, field) for field in ("held", "sd", "z"))
    return [figures(rms(z * sd)), figures(rms(sd)), f"{held.sum()}/{held.size}"]


def contest(label, kind, first):
    model, seeds = calibration.SUBJECTS[label].model, range(first, first + DATA_SETS)
    data_sets = [data_set(label, kind, seed) for seed in seeds]
    fits = [
        case(f"neural/{seed}", lambda: fit(model, kind, *each, seed))
        for seed, each in zip(seeds, data_sets)
    ]
    count = round(column(fits, "simulations").mean())
    yield [label, kind, "jaxcil", f"{count:,}", *row(fits), f"{column(fits, 'seconds').mean():.0f}"]
    problem = common_problem(model, kind, data_sets)
    for size in (count, 10 * count):
        name = f"neural/{first}-network-{size}"
        path = WORK / f"{name}.npz"
        found = case(name, lambda: estimate(problem, simulations(problem, size, path), data_sets))
        seconds = f"{found['simulating']:.0f} + {found['training']:.0f}"
        yield [label, kind, "NPE", f"{size:,}", *row(found["scores"]), seconds]


if __name__ == "__main__":
    torch.set_num_threads(cores())
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    pairs = [(label, kind) for kind in OBSERVATIONS for label in LABELS]
    rows = [
        each
        for i, (label, kind) in enumerate(pairs)
        if label in (sys.argv[2:] or LABELS)
        for each in contest(label, kind, first + DATA_SETS * i)
    ]
    header = ["Model", "Data", "Method", "Simulations", "RMS error, %", "RMS stated sd, %"]
    table([*header, "Held by the 90% interval", "Seconds"], rows)
