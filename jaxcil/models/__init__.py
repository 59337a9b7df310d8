"""Built-in models, and the means to type or write your own."""

from ._base import ConstrainedModel, Model
from ._beyond_turing import Klausmeier, SwiftHohenberg
from ._mechanochemical import MechanoChemical
from ._reaction_diffusion import ReactionDiffusion
from ._reaction_diffusion_ode import ReactionDiffusionODE
from ._two_dimensional import (
    Brusselator,
    FitzHughNagumo,
    GiererMeinhardt,
    GrayScott,
    LengyelEpstein,
    Schnakenberg,
)
from ._typed import from_equations

__all__ = [
    "Brusselator",
    "ConstrainedModel",
    "FitzHughNagumo",
    "GiererMeinhardt",
    "GrayScott",
    "Klausmeier",
    "LengyelEpstein",
    "MechanoChemical",
    "Model",
    "ReactionDiffusion",
    "ReactionDiffusionODE",
    "Schnakenberg",
    "SwiftHohenberg",
    "from_equations",
]
