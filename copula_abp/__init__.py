"""Joint, personal reference regions for the Athlete Biological Passport.

The names in `__all__` are the public interface. Each loads on first use, so that importing the package is instant.
"""

__version__ = "0.1.0"

from importlib import import_module
from typing import Any

_PUBLIC = {
    "errors": ["ConvergenceWarning", "InputError", "Notice", "notices"],
    "io.readings": ["read_readings"],
    "io.markers": ["off_score"],
    "io.storage": ["load", "save"],
    "model.priors": ["DirichletPrior", "GammaPrior", "HalfTPrior", "InverseGammaPrior", "NormalPrior", "StudentPrior"],
    "model.copulas": ["Independence"],
    "model.elliptical": ["GaussianCopula", "StudentCopula"],
    "model.archimedean": ["Clayton", "Frank", "Gumbel", "Joe"],
    "model.families": ["LogNormal", "LogStudentT", "Normal", "SkewNormal", "StudentT"],
    "model.mixtures": ["Mixture"],
    "model.population": ["Population", "simulate"],
    "model.knowledge": ["from_moments", "from_priors"],
    "model.default": ["default_population"],
    "model.fitting": ["fit"],
    "passport.passports": ["predict"],
    "passport.hpr": ["hpr"],
    "passport.adaptive": ["Adaptive"],
    "passport.screening": ["screen"],
    "passport.explanation": ["explain"],
    "evaluation.checks": ["check"],
    "interface.report": ["write_report"],
    "interface.fit_report": ["write_fit_report"],
}
_MODULES = {"datasets": "io.datasets", "plots": "interface.plots"}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
