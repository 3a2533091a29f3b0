"""For type checkers: a Model and a CVXPY problem by their shape, since naming either would import CVXPY."""

from typing import Any, Protocol


class AnyModel(Protocol):
    def replace_cost(self, name: str, joules: Any) -> None: ...


class AnyProblem(Protocol):
    def is_dcp(self) -> Any: ...
