"""The problem and its pieces in disciplined-convex form. Nothing here takes a value from the dual solver."""

from cvxmec.conic import subproblems
from cvxmec.engine import installed_solvers
from cvxmec.mec.conic.blocks import (
    Term,
    cooling_power,
    cpu_energy,
    cpu_power,
    offload_energy,
    timed_cpu_energy,
)

__all__ = [
    "Term",
    "cooling_power",
    "cpu_energy",
    "cpu_power",
    "installed_solvers",
    "offload_energy",
    "subproblems",
    "timed_cpu_energy",
]
