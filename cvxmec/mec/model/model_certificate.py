"""`certify` for a Model."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec import engine
from cvxmec.base.answers import REFERENCE_SHARE
from cvxmec.base.errors import InputError
from cvxmec.engine import PointCertificate, Verifier
from cvxmec.mec.model.assignment import Values, values_of
from cvxmec.mec.model.model import Model, draft_of, options_of
from cvxmec.mec.model.routes import audited, search_draft
from cvxmec.mec.system.allocation import Allocation, local_frequency, read_record


@np.errstate(all="ignore")
def certify_model(
    model: Model, given: Any, solver: Any, tolerance: float, options: dict[str, Any]
) -> PointCertificate:
    """`given` is an Allocation, or values for the model's expressions and for variables of the user's own."""
    draft, (allocation, own) = draft_of(model), _read(model, given)
    found = search_draft(
        draft, lambda: model.problem, solver, REFERENCE_SHARE * tolerance, options_of(model, options)
    )
    problem = found.verifier.problem
    values = engine.read_values(problem, own) if own else {}
    values |= {variable.id: value for variable, value in values_of(draft, allocation).items()}
    return engine.certify_values(
        Verifier(problem, tolerance), values, found.evidence, found.caller, audited(draft, allocation)
    )


def _read(model: Model, given: Any) -> tuple[Allocation, Values]:
    s = model.scenario
    if not (isinstance(given, Mapping) and any(isinstance(key, cp.Expression) for key in given)):
        return read_record(Allocation, given, s), {}
    rest = {id(key): (key, value) for key, value in given.items()}

    def take(name: str) -> Any:
        return rest.pop(id(getattr(model, name)), (None, None))[1]

    fields = {
        name: take(name) for name in ("local_fraction", "offload_time", "server_frequency", "wpt_power")
    }
    if (nats := take("offloaded_nats")) is not None:
        fields["local_fraction"] = np.nan_to_num(1 - np.asarray(nats) / s.task_size, nan=1.0)
    if fields["local_fraction"] is None:
        fields["local_fraction"] = draft_of(model).split
    if missing := [name for name, value in fields.items() if value is None]:
        raise InputError(f"Give a value for model.{missing[0]} too, or give an Allocation.")
    fields["user_frequency"] = local_frequency(s, np.asarray(fields["local_fraction"]))
    if draft_of(model).local_time is not None and (time := take("local_time")) is not None:
        fields["user_frequency"] = fields["user_frequency"] * s.deadline / np.asarray(time)
    return read_record(Allocation, fields, s), dict(rest.values())
