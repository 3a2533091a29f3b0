"""Studies of a user's variation: a function from a scenario to a Model or a CVXPY problem."""

from collections.abc import Callable
from typing import Any

from cvxmec.base.errors import InputError, quoted
from cvxmec.model.scenario import Scenario
from cvxmec.solving import kind_of

Variation = Callable[[Scenario], Any]


def name_of(model: Variation) -> str:
    """What its rows are called in the column `scheme`."""
    if not callable(model):
        raise InputError(
            f"model must be a function from a scenario to a Model or a problem, not {type(model).__name__}."
        )
    name = getattr(model, "__name__", "")
    return name if name.isidentifier() else "model"


def built(model: Variation, scenario: Scenario) -> Any:
    subject = model(scenario)
    try:
        kind_of(subject)
    except InputError:
        raise InputError(
            f"{name_of(model)} must return a Model or a CVXPY problem, and gave {quoted(subject)}."
        ) from None
    return subject
