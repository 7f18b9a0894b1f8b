"""Fish stock assessment with exact derivatives, fast bootstraps and quota risk.

Importing this package switches JAX to 64-bit floats.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# JAX takes a second to import, and `jaxstock --help` and `check` do not need it.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxstock import dynamics as dynamics
    from jaxstock import plots as plots
    from jaxstock.advice.forecast import Projection as Projection
    from jaxstock.advice.forecast import catch_options as catch_options
    from jaxstock.advice.forecast import forecast as forecast
    from jaxstock.advice.forecast import forecast_limits as forecast_limits
    from jaxstock.advice.kobe import kobe as kobe
    from jaxstock.advice.limits import Limit as Limit
    from jaxstock.advice.options import CatchLimits as CatchLimits
    from jaxstock.advice.options import Forecast as Forecast
    from jaxstock.advice.options import Kobe as Kobe
    from jaxstock.advice.options import ReferencePoints as ReferencePoints
    from jaxstock.advice.options import Risk as Risk
    from jaxstock.advice.reference import catch_limits as catch_limits
    from jaxstock.advice.reference import per_recruit as per_recruit
    from jaxstock.advice.reference import reference_points as reference_points
    from jaxstock.data.biomass import BiomassIndex as BiomassIndex
    from jaxstock.data.biomass import BiomassStock as BiomassStock
    from jaxstock.data.indices import Effort as Effort
    from jaxstock.data.indices import Index as Index
    from jaxstock.data.indices import PooledIndex as PooledIndex
    from jaxstock.data.stock import Stock as Stock
    from jaxstock.data.table import Table as Table
    from jaxstock.diagnostics.influence import influence as influence
    from jaxstock.diagnostics.influence import quota_influence as quota_influence
    from jaxstock.diagnostics.options import Diagnostics as Diagnostics
    from jaxstock.diagnostics.profile import Profile as Profile
    from jaxstock.diagnostics.profile import profile as profile
    from jaxstock.diagnostics.residuals import residual_summary as residual_summary
    from jaxstock.diagnostics.residuals import runs_test as runs_test
    from jaxstock.diagnostics.retrospective import Retrospective as Retrospective
    from jaxstock.diagnostics.retrospective import hindcast as hindcast
    from jaxstock.diagnostics.retrospective import retrospective as retrospective
    from jaxstock.diagnostics.retrospective import skill as skill
    from jaxstock.diagnostics.stability import jitter as jitter
    from jaxstock.diagnostics.stability import leave_one_out as leave_one_out
    from jaxstock.diagnostics.suite import diagnose as diagnose
    from jaxstock.errors import AssessmentWarning as AssessmentWarning
    from jaxstock.errors import InputError as InputError
    from jaxstock.examples import example as example
    from jaxstock.inference.bayes.model import bayes_model as bayes_model
    from jaxstock.inference.bayes.posterior import Bayes as Bayes
    from jaxstock.inference.bayes.posterior import bayes as bayes
    from jaxstock.inference.bootstrap import Bootstrap as Bootstrap
    from jaxstock.inference.bootstrap import bootstrap as bootstrap
    from jaxstock.inference.delta import Delta as Delta
    from jaxstock.inference.delta import delta as delta
    from jaxstock.inference.fit import Fit as Fit
    from jaxstock.inference.fit import fit as fit
    from jaxstock.inference.options import Prior as Prior
    from jaxstock.io.assessment import Assessment as Assessment
    from jaxstock.io.comparison import Comparison as Comparison
    from jaxstock.io.comparison import compare as compare
    from jaxstock.io.load import load as load
    from jaxstock.io.lowestoft.write import write_lowestoft as write_lowestoft
    from jaxstock.io.results import Results as Results
    from jaxstock.models.adapt.options import Adapt as Adapt
    from jaxstock.models.production.options import Production as Production
    from jaxstock.models.tuned.options import TunedVpa as TunedVpa
    from jaxstock.report.calibration import Calibration as Calibration
    from jaxstock.report.calibration import calibrate as calibrate
    from jaxstock.report.risk import RiskCurves as RiskCurves
    from jaxstock.report.risk import risk as risk
    from jaxstock.scenarios import sensitivity as sensitivity
    from jaxstock.workflow import assess as assess
    from jaxstock.workflow import assess_many as assess_many
    from jaxstock.workflow import reopen as reopen
    from jaxstock.workflow import write as write

_EXPORTS = {
    "advice.forecast": ("Projection", "catch_options", "forecast", "forecast_limits"),
    "advice.kobe": ("kobe",),
    "advice.limits": ("Limit",),
    "advice.options": ("CatchLimits", "Forecast", "Kobe", "ReferencePoints", "Risk"),
    "advice.reference": ("catch_limits", "per_recruit", "reference_points"),
    "data.biomass": ("BiomassIndex", "BiomassStock"),
    "data.indices": ("Effort", "Index", "PooledIndex"),
    "data.stock": ("Stock",),
    "data.table": ("Table",),
    "diagnostics.influence": ("influence", "quota_influence"),
    "diagnostics.options": ("Diagnostics",),
    "diagnostics.profile": ("Profile", "profile"),
    "diagnostics.residuals": ("residual_summary", "runs_test"),
    "diagnostics.retrospective": ("Retrospective", "hindcast", "retrospective", "skill"),
    "diagnostics.stability": ("jitter", "leave_one_out"),
    "diagnostics.suite": ("diagnose",),
    "errors": ("AssessmentWarning", "InputError"),
    "examples": ("example",),
    "inference.bayes.model": ("bayes_model",),
    "inference.bayes.posterior": ("Bayes", "bayes"),
    "inference.bootstrap": ("Bootstrap", "bootstrap"),
    "inference.delta": ("Delta", "delta"),
    "inference.fit": ("Fit", "fit"),
    "inference.options": ("Prior",),
    "io.assessment": ("Assessment",),
    "io.comparison": ("Comparison", "compare"),
    "io.load": ("load",),
    "io.lowestoft.write": ("write_lowestoft",),
    "io.results": ("Results",),
    "models.adapt.options": ("Adapt",),
    "models.production.options": ("Production",),
    "models.tuned.options": ("TunedVpa",),
    "report.calibration": ("Calibration", "calibrate"),
    "report.risk": ("RiskCurves", "risk"),
    "scenarios": ("sensitivity",),
    "workflow": ("assess", "assess_many", "reopen", "write"),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["dynamics", "plots", *_MODULES]


def __getattr__(name: str) -> Any:
    if name in ("dynamics", "plots"):
        return import_module(f"jaxstock.{name}")
    if name in _MODULES:
        return getattr(import_module(f"jaxstock.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'jaxstock' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
