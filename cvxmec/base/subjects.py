"""What the verbs take: a scenario, a Model or a CVXPY problem.

They are told apart without importing their classes, since two of them would bring CVXPY.
"""

import sys
from typing import Any, Protocol

from cvxmec.base.errors import InputError, quoted

_CLASSES = {
    "scenario": ("cvxmec.mec.system.scenario", "Scenario"),
    "problem": ("cvxpy", "Problem"),
    "model": ("cvxmec.mec.model.model", "Model"),
}


class AnyModel(Protocol):
    def replace_cost(self, name: str, joules: Any) -> None: ...


class AnyProblem(Protocol):
    def is_dcp(self) -> Any: ...


def kind_or_none(subject: object) -> str | None:
    """Whoever holds one has imported its class already."""
    for kind, (module, name) in _CLASSES.items():
        if isinstance(subject, getattr(sys.modules.get(module), name, ())):
            return kind
    return None


def kind_of(subject: object, split: object = None) -> str:
    """scenario, problem or model. Anything else is refused."""
    if (kind := kind_or_none(subject)) is None:
        raise InputError(
            f"{quoted(subject)} is not a Scenario, a Model or a CVXPY problem. "
            "Use Scenario(...) or load_scenario(...)."
        )
    if kind != "scenario" and split is not None:
        name = _CLASSES[kind][1]
        raise InputError(f"A split goes with a scenario, and this is a {name}. Leave the split out.")
    return kind


def sign_of(subject: Any) -> float:
    """The factor that makes its objective one to minimise."""
    return -1.0 if hasattr(subject, "objective") and subject.objective.NAME == "maximize" else 1.0
