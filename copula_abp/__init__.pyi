"""The public names as type checkers see them: `__init__.py` loads them lazily."""

from .errors import ConvergenceWarning, InputError, Notice, notices
from .evaluation.checks import check
from .interface import plots
from .interface.fit_report import write_fit_report
from .interface.report import write_report
from .io import datasets
from .io.markers import off_score
from .io.readings import read_readings
from .io.storage import load, save
from .model.archimedean import Clayton, Frank, Gumbel, Joe
from .model.copulas import Independence
from .model.default import default_population
from .model.elliptical import GaussianCopula, StudentCopula
from .model.families import LogNormal, LogStudentT, Normal, SkewNormal, StudentT
from .model.fitting import fit
from .model.knowledge import from_moments, from_priors
from .model.mixtures import Mixture
from .model.population import Population, simulate
from .model.priors import DirichletPrior, GammaPrior, HalfTPrior, InverseGammaPrior, NormalPrior, StudentPrior
from .passport.adaptive import Adaptive
from .passport.explanation import explain
from .passport.hpr import hpr
from .passport.passports import predict
from .passport.screening import screen

__version__: str
__all__ = [
    "Adaptive",
    "Clayton",
    "ConvergenceWarning",
    "DirichletPrior",
    "Frank",
    "GammaPrior",
    "GaussianCopula",
    "Gumbel",
    "HalfTPrior",
    "Independence",
    "InputError",
    "InverseGammaPrior",
    "Joe",
    "LogNormal",
    "LogStudentT",
    "Mixture",
    "Normal",
    "NormalPrior",
    "Notice",
    "Population",
    "SkewNormal",
    "StudentCopula",
    "StudentPrior",
    "StudentT",
    "check",
    "datasets",
    "default_population",
    "explain",
    "fit",
    "from_moments",
    "from_priors",
    "hpr",
    "load",
    "notices",
    "off_score",
    "plots",
    "predict",
    "read_readings",
    "save",
    "screen",
    "simulate",
    "write_fit_report",
    "write_report",
]
