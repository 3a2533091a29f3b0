"""How often each method is right. Prints the table of docs/performance.md."""

import json
import warnings
from pathlib import Path

import cvxmec
from cvxmec.harness.families import draw
from cvxmec.io.markup import TextTable

CASES = [
    json.loads(line)
    for line in (Path(__file__).parents[1] / "tests/data/cases.jsonl").read_text().splitlines()
]
SIZES = (1, 2, 3, 5, 8, 12, 20)
METHODS = {
    "dual, at 1e-9": {"tolerance": 1e-9},
    "Clarabel": {"solver": "CLARABEL"},
    "ECOS": {"solver": "ECOS"},
    "SCS, 1 s limit": {"solver": "SCS", "time_limit": 1},
    "Clarabel, as printed": {"solver": "CLARABEL", "formulation": "printed"},
    "ECOS, as printed": {"solver": "ECOS", "formulation": "printed"},
    "subgradient, 1 s limit": {"method": "subgradient", "time_limit": 1},
    "alternating": {"method": "alternating"},
}


def reference(joint: bool) -> list[tuple]:
    cases = (case for case in CASES if case["status"] == "optimal" and (case["split"] is None) == joint)
    return [(cvxmec.Scenario(**case["scenario"]), case["split"], case["energy"]) for case in cases]


def drawn(joint: bool) -> list[tuple]:
    problems = (draw("mixed", 2026, index, SIZES[index % len(SIZES)], joint) for index in range(200))
    return [(scenario, split, cvxmec.solve(scenario, split).lower_bound) for scenario, split in problems]


def score(problems: list[tuple], settings: dict) -> tuple[str, int]:
    """How many are called optimal, and how many of our claims are false."""
    if settings.get("method") == ("subgradient" if problems[0][1] is None else "alternating"):
        return "-", 0
    solved = false = 0
    for scenario, split, energy in problems:
        result = cvxmec.solve(scenario, split, **settings)
        solved += result.status == "optimal"
        wrong = result.status == "optimal" and abs(result.energy.total / energy - 1) > settings.get(
            "tolerance", 1e-6
        )
        false += wrong or result.status == "infeasible"
    return f"{solved}/{len(problems)}", false


if __name__ == "__main__":
    warnings.simplefilter("ignore", cvxmec.ImplausibleValueWarning)
    sets = [reference(False), drawn(False), reference(True), drawn(True)]
    rows = []
    for name, settings in METHODS.items():
        counts, false = zip(*(score(problems, settings) for problems in sets), strict=True)
        rows.append([name, *counts, str(sum(false))])
    header = [
        "Method",
        "Fixed, reference",
        "Fixed, drawn",
        "Joint, reference",
        "Joint, drawn",
        "False claims",
    ]
    print(TextTable(header, rows, 1).markdown())
