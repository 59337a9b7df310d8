"""False colour: telling which map a picture was drawn in, and undoing it."""

import difflib
import functools

import numpy as np
import scipy

from .._files.measurement import luma

_LEVELS = 256
_SAMPLE = 1500  # pixels
_EXACT, _LOOSE = 0.005, 0.05  # mean distances from a map, as fractions of full scale
# JPEG keeps brightness far better than hue, so distances are measured mostly in that.
_METRIC = np.array([[0.299, 0.587, 0.114], [-0.085, -0.165, 0.25], [0.25, -0.21, -0.04]]).T
# Matplotlib lacks MATLAB's default, so these follow it through a few evenly spaced colours.
_SKETCHES = {
    "parula": "3e26a8 4747eb 3e6fff 2796eb 08b5d0 31c69f 81cc59 dcbd29 fccf30 f9fb15",
    "parula-2014": "352a87 0363e1 1484d4 06a7c6 38b99e 92bf73 d9ba56 fcce2e f9fb0e",
}
_REPEATING = ("flag", "prism")


@functools.cache
def _maps() -> dict[str, np.ndarray]:
    """The colours of each map whose values can be told from them."""
    import matplotlib  # slow to import, and only colour needs it

    steps, maps = np.linspace(0, 1, _LEVELS), {}
    for name, colormap in matplotlib.colormaps.items():
        if colormap.N >= _LEVELS and not name.startswith(_REPEATING):
            maps[name] = colormap(steps)[:, :3]
    for name, sketch in _SKETCHES.items():
        knots = np.array([list(bytes.fromhex(colour)) for colour in sketch.split()]) / 255
        curve = scipy.interpolate.make_interp_spline(np.linspace(0, 1, len(knots)), knots)
        maps[name], maps[f"{name}_r"] = curve(steps).clip(0, 1), curve(1 - steps).clip(0, 1)
    return maps


def check_name(name: object) -> None:
    if not isinstance(name, str) or name not in _maps():
        close = difflib.get_close_matches(str(name).lower(), _maps())
        raise ValueError(
            f"There is no colour map {name!r} that can be undone. Name one of Matplotlib's, such "
            f'as "{(close or ["viridis"])[0]}", or "parula"; "gray" takes the brightness.'
        )


def is_grey(name: str) -> bool:
    return bool(np.ptp(_maps()[name], axis=1).max() < 1e-3)


def recognise(colours: np.ndarray) -> str | None:
    """The map that these RGB rows were drawn in, if any. A map and its reverse look alike."""
    sample = _sample(colours)
    if _typical(np.ptp(sample, axis=1)) < 0.03:  # grey, but for its lettering
        return None
    fits = {}
    for name in _maps():
        if not name.endswith("_r") and not is_grey(name):
            distances, levels = _nearest(name, sample)
            if np.ptp(np.quantile(levels, [0.01, 0.99])) > 0.25:
                fits[name] = _typical(distances)
    best = min(fits, key=fits.__getitem__, default=None)
    # The tints of a photograph lie near a line, and so near some map. A map must do better.
    return best if best and fits[best] < _allowed(sample, 0.5) else None


def matches(name: str, colours: np.ndarray) -> bool:
    sample = _sample(colours)
    return _typical(_nearest(name, sample)[0]) < _allowed(sample, 2.0)


def _allowed(sample: np.ndarray, times: float) -> float:
    """The distance from a map: so many `times` that from the best straight line, within limits."""
    centred = (sample - sample.mean(axis=0)) @ _METRIC
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    off_line = _typical(np.linalg.norm(centred - np.outer(centred @ axis, axis), axis=1))
    return min(_LOOSE, times * max(off_line, _EXACT))


def undo(name: str, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's place in the map, from 0 to 1, and its distance from the map."""
    packed = np.round(255 * picture.clip(0, 1)).astype(np.int32) @ np.array([65536, 256, 1], "i4")
    present = np.zeros(1 << 24, bool)
    present[packed] = True
    distinct = np.flatnonzero(present)
    found = _nearest(name, np.column_stack([distinct >> s & 255 for s in (16, 8, 0)]) / 255)
    distances, levels = np.array(found, np.float32)[:, np.searchsorted(distinct, packed)]
    return levels, distances


def beyond_luma(picture: np.ndarray, seen: np.ndarray, length: float) -> np.ndarray:
    """How far each pixel's hue is from the usual one at its brightness, less any slow change."""
    smooth = scipy.ndimage.gaussian_filter(picture, min(length / 16, 3), axes=(0, 1))
    light, hues = luma(smooth), np.moveaxis(smooth @ _METRIC[:, 1:], 2, 0)
    edges = np.quantile(light[seen], np.linspace(0, 1, 33))
    centres = (edges[1:] + edges[:-1]) / 2
    bins = np.digitize(light[seen], edges[1:-1])
    used = np.unique(bins)
    seen_hues = hues[:, seen]
    usual = np.transpose([np.median(seen_hues[:, bins == each], axis=1) for each in used])
    odd = hues - np.stack([np.interp(light, centres[used], hue) for hue in usual])
    slow = scipy.ndimage.uniform_filter(odd * seen, max(3, round(2 * length)), axes=(1, 2))
    return np.linalg.norm(odd - slow, axis=0)


def _sample(colours: np.ndarray) -> np.ndarray:
    return colours[np.random.default_rng(0).integers(len(colours), size=_SAMPLE)]


def _typical(distances: np.ndarray) -> float:
    """Their mean, without the few that lettering would give."""
    return float(np.sort(distances)[: int(0.95 * len(distances))].mean())


def _nearest(name: str, colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distances, entries = scipy.spatial.KDTree(_maps()[name] @ _METRIC).query(colours @ _METRIC)
    return distances, entries / (_LEVELS - 1)
