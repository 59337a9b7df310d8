"""Built-in models, and the bases for writing your own."""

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
]
