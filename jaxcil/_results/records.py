"""The plain records in a fit or a comparison. They are dicts, and are saved as JSON."""

from typing import NotRequired, TypedDict

from .._problem.failures import Failure
from .._problem.posterior import Checks

Description = dict[str, object]  # of a dataclass: its "class", and its fields


class Diagnostics(Checks):
    """Of a fit. One from 0.1.0 may lack those that are not required.

    Attributes:
        simulations: how many ended in each way.
        continuum: whether the data were taken to show the PDE itself; None if both were allowed.
        nodes: of the grid that the fit was made on.
        solver_bias: the correction for the grid and the solver, in standard deviations.
    """

    rhat: dict[str, float]
    ess: dict[str, float]
    simulations: dict[str, int]
    failures: NotRequired[list[Failure]]
    continuum: NotRequired[bool | None]
    nodes: NotRequired[list[int]]
    solver_bias: NotRequired[float]


class Settings(TypedDict):
    """What a fit was asked to do. One from 0.2.0 or earlier lacks the `call` and its `inputs`."""

    model: Description
    components: list[str]
    observation: Description
    method: Description
    features: list[str]
    solver: Description
    tolerance: float
    float64: bool
    key: list[int]
    versions: dict[str, str]
    max_steps: NotRequired[int | None]
    call: NotRequired[str]
    inputs: NotRequired[dict[str, str]]


class Reasons(TypedDict):
    """Why the likeliest model is ahead of the next, as in `Lead`.

    Attributes:
        features: those that decide it, with the residuals of the two models.
    """

    over: str
    from_fit: float
    from_prior: float
    features: dict[str, list[float]]


class Standings(TypedDict):
    """The figures behind a comparison's verdict, mostly by the candidates' names.

    Attributes:
        log_evidence: over the leader's.
        lead: None if only one was fitted.
        prior_with_a_pattern: the share of the prior that forms one.
        at_an_edge: the parameters that press on their priors.
        imitation: which of the fit's predicted patterns is most like the data.
    """

    log_evidence: dict[str, float]
    lead: Reasons | None
    prior_with_a_pattern: dict[str, float]
    at_an_edge: dict[str, list[str]]
    imitation: dict[str, int | None]
