"""The reference problems, found by nested bisection and proved to 1e-11, and seeded random ones."""

import json
from pathlib import Path

import pytest

from cvxmec import Scenario
from cvxmec.mec.families import draw

DATA = Path(__file__).parent / "data"
CASES = [json.loads(line) for line in (DATA / "cases.jsonl").read_text().splitlines()]
FEASIBLE = [case for case in CASES if case["status"] == "optimal"]
INFEASIBLE = [case for case in CASES if case["status"] == "infeasible"]
TABLE3 = Scenario.preset("table3")


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=[case["name"] for case in cases])


def problem(case):
    """The scenario and split of a case, or of the case with this name."""
    if isinstance(case, str):
        case = next(c for c in CASES if c["name"] == case)
    return Scenario(**case["scenario"]), case["split"]


def drawn(family, count, joint):
    return [draw(family, 99, index, (1, 2, 3, 5, 8, 12, 20)[index % 7], joint) for index in range(count)]
