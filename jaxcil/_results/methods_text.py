"""A paragraph for a paper's methods, and what is needed to repeat the run."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._atlas.tiles import FEATURES
from .._problem.description import plain
from .fields import ComparisonFields, FitFields, StudyFields

if TYPE_CHECKING:
    import xarray as xr


_CITATION = (
    "Kazarnikov A, Scheichl R, Haario H, Marciniak-Czochra A (2022). A Bayesian Approach to "
    "Modelling Biological Pattern Formation with Limited Data. arXiv:2203.14742."
)
_BY_ATLAS = (
    "neural posterior estimation: mixture density networks were trained on features of simulated "
    "photographs, and calibrated on simulations that were held out"
)
_BY_ROUNDS = "a likelihood of the patterns' features that was learnt from rounds of simulations"
_LAWS = {
    "Uniform": "uniform from {low:g} to {high:g}",
    "LogUniform": "log-uniform from {low:g} to {high:g}",
    "Normal": "normal with mean {mean:g} and standard deviation {sd:g}",
    "LogNormal": "log-normal with median {median:g} and {sigma:g} as the logarithm's sd",
    "Tabulated": "SciPy's {name}, with median {median:.3g}",
}
_DOMAIN = {"side": "L", "age": "t_end"}


def of_fit(fit: FitFields) -> str:
    return _whole([_fitted(fit), *_assumed(fit.assumptions)], [fit.settings])


def of_comparison(found: ComparisonFields) -> str:
    weighed = (
        f"The {len(found.probabilities)} models were taken as equally probable beforehand, and "
        "weighed by their evidence, as estimated from their simulations."
    )
    fits = list(found.fits.values())
    sentences = [*map(_fitted, fits), weighed, *_assumed(fits[0].assumptions)]
    return _whole(sentences, [fit.settings for fit in fits])


def of_study(found: StudyFields) -> str:
    pooled = (
        f"Each of the {len(found.specimens)} specimens was fitted by itself. The "
        f"{len(found._counted)} that the model fitted were combined in a hierarchical model, with "
        "scatter between specimens and an error that those from one camera share."
    )
    pooled += f" Their mean depended on {', '.join(found._by)}." * bool(found._by)
    sentences = [_how(found.settings, found.prior), pooled, *_assumed(found.assumptions)]
    return _whole(sentences, [found.settings])


def of_map(found: "xr.Dataset") -> str:
    record = json.loads(found.attrs["jaxcil_map"])
    smoothed = (
        "Overlapping windows of the picture were fitted one by one, and their estimates were "
        "smoothed by Gaussian process regression."
    )
    return _whole([_how(record["settings"], record["prior"]), smoothed], [record["settings"]])


def _fitted(fit: FitFields) -> str:
    return (
        f"{_how(fit.settings, fit.prior, fit.nuisance)} The fit rests on {fit.simulations:,} "
        f"simulations, and its test of misfit gave p = {fit.p_value:.2g}."
    )


def _how(
    settings: Mapping[str, Any], prior: Mapping[str, Any], nuisance: Collection[str] = _DOMAIN
) -> str:
    """A side or an age among the `nuisance` takes the place of the model's own."""
    model, method = settings["model"], settings["method"]["class"]
    rounds = _BY_ROUNDS if method == "Emulated" else f"their correlation integrals ({method})"
    how = _BY_ATLAS if settings["features"] == list(FEATURES) else rounds
    free = {*prior, *map(_DOMAIN.get, nuisance)}
    values = {k: x for k, x in (model.get("constants", {}) | model).items() if k not in free}
    fixed = [f"{k} = {x:g}" for k, x in values.items() if type(x) in (int, float)]
    laws = "; ".join(f"{name}, {_law(each)}" for name, each in plain(prior).items())
    return (
        f"The {model['class']} model was fitted with jaxcil {settings['versions']['jaxcil']}, "
        f"which builds on Kazarnikov et al. (2022), by {how}. The priors were independent: {laws}."
    ) + f" Other values were fixed: {', '.join(fixed)}." * bool(fixed)


def _assumed(assumptions: Sequence[str]) -> list[str]:
    listed = "; ".join(f"({number}) {each}" for number, each in enumerate(assumptions, 1))
    return [f"Of the data, the following was assumed or found: {listed}."] * bool(listed)


def _whole(sentences: Sequence[str], settings: Sequence[Mapping[str, Any]]) -> str:
    """The `settings` are those of each model, in one run."""
    closing = "Estimates are posterior medians, with central 90% credible intervals."
    parts = [" ".join([*sentences, closing]), _CITATION, f"Run as:\n{settings[0].get('call')}"]
    inputs = {name: digest for each in settings for name, digest in each.get("inputs", {}).items()}
    parts.append("\n".join(["SHA-256 of the inputs:", *(f"{x}  {k}" for k, x in inputs.items())]))
    models = [each["model"] for each in settings if "text" in each["model"]]
    parts += [f"The equations of {x['class']}:\n{x['text'].strip()}" for x in models]
    return "\n\n".join(parts)


def _law(prior: dict[str, Any]) -> str:
    if quantiles := prior.get("quantiles"):
        prior = prior | {"median": quantiles[len(quantiles) // 2]}
    return _LAWS[prior["class"]].format(**prior)
