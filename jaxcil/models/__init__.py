"""Built-in models, and the bases for writing your own."""

from ._base import ConstrainedModel, Model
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
    "LengyelEpstein",
    "MechanoChemical",
    "Model",
    "ReactionDiffusion",
    "ReactionDiffusionODE",
    "Schnakenberg",
]
