"""Convex models of wireless-powered mobile edge computing, in SI units, scaled and proved.

The built-in model is that of "Cooling-Aware Resource Allocation and Load Management for Mobile Edge Computing
Systems", arXiv 2006.10978, whose equation numbers are used throughout.

Public are the names below, and those that `cvxmec.conic` exports. Each is imported on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvxmec.base.errors import ImplausibleValueWarning as ImplausibleValueWarning
    from cvxmec.base.errors import InputError as InputError
    from cvxmec.certifying import certify as certify
    from cvxmec.derivations.check import Check as Check
    from cvxmec.derivations.formulas import check_formula as check_formula
    from cvxmec.derivations.formulas import find_counterexample as find_counterexample
    from cvxmec.engine import Explanation as Explanation
    from cvxmec.engine import PointCertificate as PointCertificate
    from cvxmec.engine import Solution as Solution
    from cvxmec.engine import load_cbf as load_cbf
    from cvxmec.explaining import explain as explain
    from cvxmec.exporting import save_cbf as save_cbf
    from cvxmec.harness.benchmarking import bench as bench
    from cvxmec.harness.comparison import compare as compare
    from cvxmec.harness.report import write_report as write_report
    from cvxmec.harness.store import load_results as load_results
    from cvxmec.mec.methods.certificate import Certificate as Certificate
    from cvxmec.mec.model.model import Model as Model
    from cvxmec.mec.system.allocation import Allocation as Allocation
    from cvxmec.mec.system.allocation import Multipliers as Multipliers
    from cvxmec.mec.system.result import Result as Result
    from cvxmec.mec.system.scenario import Scenario as Scenario
    from cvxmec.mec.tables.gains import load_gains as load_gains
    from cvxmec.mec.tables.scenarios import load_scenario as load_scenario
    from cvxmec.paper.claims import verify as verify
    from cvxmec.paper.reproduction import reproduce as reproduce
    from cvxmec.solving import solve as solve
    from cvxmec.studies.fading import MonteCarlo as MonteCarlo
    from cvxmec.studies.fading import draw_gains as draw_gains
    from cvxmec.studies.fading import monte_carlo as monte_carlo
    from cvxmec.studies.many import solve_many as solve_many
    from cvxmec.studies.plotting import plot as plot
    from cvxmec.studies.schemes import baselines as baselines
    from cvxmec.studies.sweeps import sweep as sweep
    from cvxmec.studies.wpt_fraction import best_wpt_fraction as best_wpt_fraction

_HOMES = {
    "Allocation": "mec.system.allocation",
    "Certificate": "mec.methods.certificate",
    "Check": "derivations.check",
    "Explanation": "engine",
    "ImplausibleValueWarning": "base.errors",
    "InputError": "base.errors",
    "Model": "mec.model.model",
    "MonteCarlo": "studies.fading",
    "Multipliers": "mec.system.allocation",
    "PointCertificate": "engine",
    "Result": "mec.system.result",
    "Scenario": "mec.system.scenario",
    "Solution": "engine",
    "baselines": "studies.schemes",
    "bench": "harness.benchmarking",
    "best_wpt_fraction": "studies.wpt_fraction",
    "certify": "certifying",
    "check_formula": "derivations.formulas",
    "compare": "harness.comparison",
    "draw_gains": "studies.fading",
    "explain": "explaining",
    "find_counterexample": "derivations.formulas",
    "load_cbf": "engine",
    "load_gains": "mec.tables.gains",
    "load_results": "harness.store",
    "load_scenario": "mec.tables.scenarios",
    "monte_carlo": "studies.fading",
    "plot": "studies.plotting",
    "reproduce": "paper.reproduction",
    "save_cbf": "exporting",
    "solve": "solving",
    "solve_many": "studies.many",
    "sweep": "studies.sweeps",
    "verify": "paper.claims",
    "write_report": "harness.report",
}
__all__ = list(_HOMES)
__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    if name == "conic":
        return importlib.import_module("cvxmec.conic")
    if name not in _HOMES:
        raise AttributeError(f"module 'cvxmec' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"cvxmec.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "conic", "__version__"]
