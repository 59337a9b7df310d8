"""Photographs and figures of a field, made with SciPy, Pillow and Matplotlib and none of jaxcil."""

import numpy as np
import scipy.interpolate
import scipy.ndimage
import scipy.special
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFilter, ImageFont

COLOUR_MAPS = ("viridis", "jet", "gray", "magma", "RdBu", "turbo", "hot", "coolwarm")
TONES = {"none": 0.3, "S": 0.25, "arctangent": 0.2, "curves": 0.15, "threshold": 0.1}


def unit(field):
    return (field - field.min()) / np.ptp(field)


def tilted(field, rng, zoom=1.0):
    """In perspective, about its centre. The picture is `zoom` times as wide as the field."""
    size = round(zoom * len(field))
    angle, tilt = rng.uniform(0, 2 * np.pi), np.radians(rng.uniform(0, 24))
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    along, across = np.tensordot(turn, np.indices((size, size)) - (size - 1) / 2, 1)
    depth = 1 - along * np.tan(tilt) / (rng.uniform(4, 10) * size)
    on_the_gel = np.tensordot(turn.T, [along / np.cos(tilt) / depth, across / depth], 1)
    places = on_the_gel + (len(field) - 1) / 2
    return scipy.ndimage.map_coordinates(field, places, order=3, mode="reflect"), on_the_gel


def light_from(field, rng):
    """What the gel lets through or gives off, from 0 to 1."""
    if rng.random() < 0.35:
        return np.exp(-rng.uniform(0.5, 2.5) * unit(field))
    black = rng.uniform(0, 0.25)
    return black + (1 - black) * unit(field if rng.random() < 0.6 else -field)


def mottled(light, rng):
    """Each place is up to 3% of the contrast brighter or darker."""
    blotches = scipy.ndimage.gaussian_filter(rng.normal(size=light.shape), rng.uniform(1.5, 8))
    gain = light / light.mean() if rng.random() < 0.5 else 1
    return light + rng.uniform(0, 0.03) * np.ptp(light) * gain * blotches / blotches.std()


def exposed(light, rng):
    """Through a lens and onto a sensor, as an 8-bit picture."""
    y, x = np.indices(light.shape) / len(light) - rng.uniform(0.4, 0.6, (2, 1, 1))
    light = light / (1 + rng.uniform(0, 0.3) * (x**2 + y**2)) ** 2
    light = scipy.ndimage.gaussian_filter(light, rng.uniform(0.3, 2))
    gamma = rng.choice([1 / 2.2, 1 / 2.2, 1, rng.uniform(0.45, 1.2)])
    values = rng.uniform(0.8, 0.95) * np.maximum(light, 0) ** gamma
    values += rng.normal(0, rng.uniform(0.003, 0.025), light.shape)
    return Image.fromarray(np.round(255 * values.clip(0, 1)).astype(np.uint8))


def photograph(field, rng):
    return exposed(mottled(light_from(tilted(field, rng)[0], rng), rng), rng)


def cropped(field, share, pixels, rng):
    """A square with that `share` of a periodic field's side, from anywhere and at any angle."""
    angle, tilt = rng.uniform(0, 2 * np.pi), np.radians(rng.uniform(0, 20))
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    seen = (np.indices((pixels, pixels)) / pixels - 0.5) / [[[np.cos(tilt)]], [[1]]]
    places = len(field) * (share * np.tensordot(turn, seen, 1) + rng.random((2, 1, 1)))
    return scipy.ndimage.map_coordinates(field, places, order=5, mode="grid-wrap")


def developed(values, rng):
    """Through a tone curve, as a camera or an editor applies one. Also gives its name."""
    x, kind = unit(values), str(rng.choice(list(TONES), p=list(TONES.values())))
    if kind == "S":
        x = scipy.special.betainc(*rng.uniform(1.2, 3.5, 2), x)
    elif kind == "arctangent":
        x = np.arctan(rng.uniform(3, 12) * (x - rng.uniform(0.25, 0.75)))
    elif kind == "curves":
        heights = np.r_[0, np.cumsum(rng.uniform(0.3, 1.7, 4))]
        x = scipy.interpolate.PchipInterpolator(np.linspace(0, 1, 5), heights)(x)
    elif kind == "threshold":
        return 1.0 * (scipy.ndimage.gaussian_filter(x, 0.7) > rng.uniform(0.35, 0.65)), kind
    return unit(x), kind


class Rig:
    """Stands in for a generator. Its settings are the same for a `camera`, and its grain is not."""

    def __init__(self, camera, rng):
        self.settings, self.normal = np.random.default_rng([12, camera]), rng.normal

    def __getattr__(self, name):
        return getattr(self.settings, name)


def snapshot(field, share, rng):
    """A crop that has been exposed, developed and perhaps sharpened; and its tone curve's name."""
    return printed(cropped(field, share, int(rng.integers(140, 260)), rng), rng)


def printed(seen, rng):
    light = light_from(seen, rng)
    values, kind = developed(np.array(exposed(mottled(light, rng), rng), float), rng)
    if kind == "threshold":
        return Image.fromarray(np.uint8(255 * values)), kind
    picture = Image.fromarray(np.round(20 + 215 * values).astype(np.uint8))
    mask = ImageFilter.UnsharpMask(rng.uniform(1, 3), int(rng.integers(30, 120)), 0)
    return picture.filter(mask) if rng.random() < 0.3 else picture, kind


def in_a_dish(field, rng):
    """On a bench, with a rim, a bubble, glare, a scale bar and a time stamp."""
    seen, (y, x) = tilted(field, rng, zoom=1.25)
    radius, size = np.hypot(x, y) / (len(field) / 2), len(seen)
    light = mottled(light_from(seen, rng), rng)
    bubble, glare = (
        np.hypot(x - u, y - v) / len(field) for u, v in rng.uniform(-0.3, 0.3, (2, 2)) * len(field)
    )
    light = np.where(bubble < 0.03, np.where(bubble < 0.022, 0.9, 0.02), light)
    light = light + 3 * np.exp(-((glare / 0.025) ** 4))
    bench, rim = (0.95, 0.05) if rng.random() < 0.5 else (0.02, 0.7)
    picture = exposed(np.select([radius < 0.95, radius < 1.02], [light, rim], bench), rng)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(size // 25)
    pen.rectangle(np.multiply(size, [0.4, 0.76, 0.58, 0.775]).tolist(), fill=255)
    pen.text((0.44 * size, 0.71 * size), "5 mm", fill=255, font=font)
    pen.text((4, 2), "14:32 day 2", fill=255 * (bench < 0.5), font=font)
    return picture


def as_a_figure(field, rng, path):
    figure = Figure(figsize=(rng.uniform(5, 7), rng.uniform(4, 5)))
    axes = figure.subplots()
    shown = axes.imshow(field, cmap=str(rng.choice(COLOUR_MAPS)), extent=(0, 1, 0, 1))
    axes.set(title="activator", xlabel="x", ylabel="y")
    if rng.random() < 0.5:
        axes.text(0.04, 0.9, "(a)", color="white", fontsize=16, fontweight="bold")
    figure.colorbar(shown)
    figure.savefig(path, dpi=int(rng.integers(80, 160)))
