from . import cil, initial, methods, models, priors, stability
from ._files.reading import read_patterns
from ._grids.grid import Grid
from ._observation.options import Observation
from ._results.atlas import Atlas
from ._results.comparison import Comparison
from ._results.fit import Fit
from ._results.loading import load
from ._results.maps import plot_map
from ._results.study import Study
from ._solvers.batches import simulate
from ._solvers.solve import Simulation
from ._solvers.stabilised import RKC2, ROCK2
from ._solvers.status import Status
from ._solvers.trbdf2 import TRBDF2
from ._workflows.calibration import Calibration, calibrate
from ._workflows.comparing import compare
from ._workflows.inference import infer
from ._workflows.maps import parameter_map
from ._workflows.studies import study
from ._workflows.training import train

__version__: str

__all__ = [
    "RKC2",
    "ROCK2",
    "TRBDF2",
    "Atlas",
    "Calibration",
    "Comparison",
    "Fit",
    "Grid",
    "Observation",
    "Simulation",
    "Status",
    "Study",
    "calibrate",
    "cil",
    "compare",
    "infer",
    "initial",
    "load",
    "methods",
    "models",
    "parameter_map",
    "plot_map",
    "priors",
    "read_patterns",
    "simulate",
    "stability",
    "study",
    "train",
]
