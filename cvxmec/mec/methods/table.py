"""The table of methods. Each is imported on first use, so that none pays for another's libraries."""

import importlib
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cvxmec.base.errors import InputError, one_of
from cvxmec.mec.system.keys import MAX_USERS


@dataclass(frozen=True)
class Method:
    """`function(scenario, split, tolerance, **options)` returns an Attempt, or a Result it has proved."""

    module: str
    function: str
    max_users: int
    fixed_split: bool = True
    free_split: bool = True

    def load(self) -> Callable[..., Any]:
        """A small solve would notice `import_module`. Another thread may be halfway through the import."""
        loaded = getattr(sys.modules.get(self.module), self.function, None)
        return loaded or getattr(importlib.import_module(self.module), self.function)


METHODS = {
    "dual": Method("cvxmec.mec.dual.solver", "solve_dual", MAX_USERS),
    "conic": Method("cvxmec.mec.conic.method", "solve_conic", 100_000),
    "subgradient": Method("cvxmec.mec.dual.subgradient", "solve_subgradient", 100_000, free_split=False),
    "alternating": Method("cvxmec.mec.methods.alternating", "solve_alternating", 100_000, fixed_split=False),
    "ipopt": Method("cvxmec.mec.methods.ipopt", "solve_ipopt", 100_000),
}


def choose(method: str | None, solver: Any) -> tuple[str, Any]:
    """The method and its solver: `dual` by default, or `conic` if only a solver is named."""
    if method in (None, "ipopt") and isinstance(solver, str) and solver.upper() == "IPOPT":
        return "ipopt", None
    default = "dual" if solver is None else "conic"
    return one_of("method", default if method is None else method, METHODS), solver


def prepare(name: str, users: int, free_split: bool, options: Mapping[str, Any]) -> Callable[..., Any]:
    """The method's function, once it is clear that it takes this problem and these options."""
    method = METHODS[name]
    if users > method.max_users:
        raise InputError(
            f"The {name} method takes at most {method.max_users:,} users, not {users:,}. Use dual."
        )
    if free_split and not method.free_split:
        raise InputError(
            f"The {name} method needs a fixed split. Give one, or optimise the split around it with "
            f"method 'alternating' and the option inner='{name}'."
        )
    if not free_split and not method.fixed_split:
        raise InputError(f"The {name} method optimises the split. Give none, and use its option `start`.")
    return _taking(options, name, method.load())


def prepare_binary(name: str, options: Mapping[str, Any]) -> Callable[..., Any]:
    if name != "dual":
        raise InputError(
            f"The {name} method has no binary split. Use the dual method, or name a conic solver."
        )
    return _taking(options, name, Method("cvxmec.mec.dual.binary", "solve_binary", MAX_USERS).load())


def _taking(options: Mapping[str, Any], name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    if options:
        parameters = inspect.signature(function).parameters.values()
        if all(p.kind is not p.VAR_KEYWORD for p in parameters):
            known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
            if extra := [option for option in options if option not in known]:
                takes = f"Its options are {', '.join(known)}." if known else "It has none."
                raise InputError(f"The {name} method has no option {extra[0]!r}. {takes}")
    return function
