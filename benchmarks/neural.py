"""jaxcil beside sbi's neural posterior estimation, on the pictures of specimens.py.

Both learn from the same photographs of the same solves, and are told each picture's scale. sbi gets
either jaxcil's features, or the pixels and a convolutional network.

Usage: neural.py FIRST_SEED, or neural.py MODEL METHOD [most seconds] to train just one of the
`METHODS`. The convolutional network needs a GPU, or several hours.
"""

import sys
import time

import grown
import numpy as np
import specimens
import torch
from harness import WORK, case, column, figures, rms, score_draws, table
from sbi.inference import NPE
from sbi.inference.trainers.npe import npe_base
from sbi.neural_nets import posterior_nn
from torch import nn

import jaxcil
from jaxcil._atlas import ready, tiles
from jaxcil._atlas.camera import VIEWS
from jaxcil._atlas.table import tabulate
from jaxcil._files.reading import measure
from jaxcil._runtime.progress import Progress
from jaxcil._runtime.store import Store
from jaxcil._statistics.regression import compress, robust_spread
from jaxcil._workflows.photographs import Finder

METHODS = {"jaxcil": "jaxcil", "features": "sbi, on our features", "pixels": "sbi, on pixels"}
SOLVES, BATCH, RATE, DRAWS = 4096, 256, 2e-3, 4000
EPOCHS = {"features": 20, "pixels": 35}  # the first overfits with more
KNOWN = 3  # the last inputs: the share of the tile that is seen, its coarseness and its scale


class Embedding(nn.Module):
    """On pixels it pools over the tile, and trains on mirror images too, since neither a spot's
    place nor its direction says anything. sbi's own `CNNEmbedding` does neither, and learns less.
    """

    def __init__(self, size):
        super().__init__()
        layers, self.local, self.tiled = [], None, False
        if size == tiles.PIXELS**2 + KNOWN:
            for shape in ((1, 32, 5, 2), (32, 64, 3, 1), (64, 64, 3, 2), (64, 128, 3, 1)):
                layers += [nn.Conv2d(*shape), nn.BatchNorm2d(shape[1]), nn.SiLU()]
            self.local, size = nn.Sequential(*layers), 128 + KNOWN
        self.overall = nn.Sequential(
            nn.Dropout(0.05 * (not layers)), nn.Linear(size, 128), nn.SiLU(), nn.Linear(128, 64)
        )

    def forward(self, rows):
        if self.local is not None:
            pictures = rows[:, :-KNOWN].reshape(-1, 1, tiles.PIXELS, tiles.PIXELS)
            if self.training:
                pictures = pictures.flip([axis for axis in (2, 3) if torch.rand(()) < 0.5])
                pictures = pictures.mT if torch.rand(()) < 0.5 else pictures
            rows = torch.hstack([self.local(pictures).mean((2, 3)), rows[:, -KNOWN:]])
        # A picture's tiles are averaged, as jaxcil averages their features.
        return self.overall(rows.mean(0).expand_as(rows) if self.tiled else rows)


def builder(embedding):
    options = {"z_score_x": "none", "z_score_theta": "none", "hidden_features": 64}
    return posterior_nn("mdn", embedding_net=embedding.eval(), num_components=5, **options)


class Batches:
    batch_size = BATCH

    def __init__(self, arrays, rows):
        self.arrays, self.rows = arrays, rows

    def __len__(self):
        return len(self.rows) // BATCH

    def __iter__(self):
        shuffled = self.rows[torch.randperm(len(self.rows))][: len(self) * BATCH]
        return ([x[rows.to(x.device)] for x in self.arrays] for rows in shuffled.split(BATCH))


class Trainer(NPE):
    """With what helps jaxcil's networks: whole solves are held out, and the rate falls to zero."""

    epochs, deadline = 0, np.inf

    def get_dataloaders(self, *_, **__):
        arrays, self.start = self.get_simulations(), time.perf_counter()
        rows = torch.arange(len(arrays[0]))
        held = torch.randperm(len(rows) // VIEWS)[rows // VIEWS] % 8 == 0
        self.train_indices, self.val_indices = rows[~held], rows[held]
        return Batches(arrays, rows[~held]), Batches(arrays, rows[held])

    def _converged(self, patience):
        spent = (time.perf_counter() - self.start) / (self.deadline - self.start)
        done = max(self.epoch / self.epochs, spent)
        self.optimizer.param_groups[0]["lr"] = RATE * np.cos(np.pi / 2 * min(done, 1)) ** 2
        return super()._converged(0 if done >= 1 else self.epochs)  # which restores the best epoch


class NoLog:
    """In place of TensorBoard's files."""

    def __getattr__(self, name):
        return lambda *_, **__: None


def rows_of(inputs, pictures):
    """Standardised inputs, or standardised pixels and what is known."""
    if pictures is None:
        return torch.tensor(compress(inputs)).float()
    pixels = torch.tensor(np.asarray(pictures)).flatten(1).float()
    pixels = (pixels - pixels.mean(1, keepdim=True)) / pixels.std(1, keepdim=True)
    return torch.hstack([pixels, torch.tensor(inputs[:, -KNOWN:]).float()])


def train(name, method, seconds=np.inf):
    kind, start = getattr(jaxcil.models, name), time.perf_counter()
    (WORK / "neural").mkdir(parents=True, exist_ok=True)
    if method == "jaxcil":
        jaxcil.train(kind(), simulations=SOLVES).save(WORK / "neural" / f"{name}.nc")
        return {}
    spec = ready.specification_of(kind)
    patterns = tabulate(spec.recipe(64), SOLVES, Store(), Progress(False)).patterns()
    views, pictures = spec.camera.photograph(patterns, lambda _: None, VIEWS)
    centre, unit = np.median(views.inputs, axis=0), robust_spread(views.inputs)
    x = rows_of((views.inputs - centre) / unit, pictures if method == "pixels" else None)
    truths = np.repeat(spec.transform.to_scores(patterns.x)[:, : len(spec.priors)], VIEWS, axis=0)

    torch.manual_seed(0)
    device = "cuda" if method == "pixels" and torch.cuda.is_available() else "cpu"
    network = builder(Embedding(x.shape[1]))
    trainer = Trainer(None, network, device, tracker=NoLog(), show_progress_bars=False)
    trainer.epochs, trainer.deadline = EPOCHS[method], start + seconds
    npe_base.warn_if_invalid_for_zscoring = lambda _: None  # slow, and nothing is z-scored
    trainer.append_simulations(torch.tensor(truths).float(), x)
    weights = trainer.train(learning_rate=RATE, force_first_round_loss=True).cpu().state_dict()
    stored = {"weights": weights, "centre": torch.tensor(centre), "unit": torch.tensor(unit)}
    torch.save(stored, WORK / "neural" / f"{name}-{method}.pt")
    return {"losses": trainer.summary["validation_loss"], "device": device}


def by_sbi(name, method, pictures, side):
    stored = torch.load(WORK / "neural" / f"{name}-{method}.pt")
    raw = pictures.measure(turning=True).rows
    raw = np.c_[raw, np.full(len(raw), np.log(side / pictures.side))]
    images, windows = pictures.tiles()
    seen = [tiles.describe(x, tiles.Window(*w), True)[1] for x, *w in zip(images, *windows)]
    inputs = (raw - stored["centre"].numpy()) / stored["unit"].numpy()
    x = rows_of(inputs, seen if method == "pixels" else None)
    estimator = builder(embedding := Embedding(x.shape[1]))(torch.eye(2), x[[0, 0]])
    estimator.load_state_dict(stored["weights"])
    embedding.tiled = True
    torch.manual_seed(0)
    scores = estimator.eval().sample((DRAWS,), x)[:, 0].detach().numpy()
    transform = jaxcil._problem.transform.PriorTransform(
        ready.specification_of(getattr(jaxcil.models, name)).priors
    )
    return transform.named(transform.to_box(scores.astype(float)))


def answered(atlas, name, disordered, seed):
    path, truth = grown.specimen(name, disordered, seed)
    seen = jaxcil.Observation(side=truth["side"])
    try:
        pictures = Finder(measure(path, atlas.model, None)).pictures(seen)[1]
    except ValueError:
        return {}
    if not pictures.are_covered:
        return {}
    draws = {k: by_sbi(name, k, pictures, truth["side"]) for k in ("features", "pixels")}
    draws["jaxcil"] = jaxcil.infer(atlas, path, observation=seen).samples
    return {k: score_draws(x, {k: truth[k] for k in atlas.prior}) for k, x in draws.items()}


def trained(name, method, *seconds):
    return case(f"neural/{name}-{method}", lambda: train(name, method, *map(float, seconds)))


def contest(first):
    rows = []
    for name in grown.MODELS:
        for method in METHODS:
            trained(name, method)
        atlas = jaxcil.load(WORK / "neural" / f"{name}.nc")
        cases = [each for each in grown.plan(first, specimens.EACH) if each[0] == name]
        found = [case(f"neural/{c[2]}", lambda: answered(atlas, *c)) for c in cases]
        for method, label in METHODS.items():
            scores = [each[method] for each in found if method in each]
            held, sizes = column(scores, "held"), [column(scores, k) for k in ("error", "sd")]
            rows.append([name, label, len(scores), *(figures(rms(x)) for x in sizes)])
            rows[-1] += [f"{held.mean():.0%}", f"{rms(column(scores, 'z'), None):.2f}"]
    header = ["Model", "Method", "Pictures", "RMS error, %", "RMS stated sd, %"]
    table([*header, "Held by the 90% interval", "RMS error / sd"], rows)


if __name__ == "__main__":
    contest(int(sys.argv[1])) if len(sys.argv) == 2 else trained(*sys.argv[1:])
