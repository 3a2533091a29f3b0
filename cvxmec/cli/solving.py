"""The commands for one scenario: solve, compare, verify and example."""

import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cvxmec
from cvxmec.cli import arguments as arg
from cvxmec.cli.terminal import EXIT_CODES, print_json, print_table
from cvxmec.model.errors import InputError
from cvxmec.model.units import engineering, scientific

if TYPE_CHECKING:
    from cvxmec.model.result import Result

_USERS_SHOWN = 20


def solve(
    source: arg.Source = "paper",
    split: arg.Split = None,
    method: arg.Method = None,
    solver: arg.Solver = None,
    tolerance: arg.Tolerance = 1e-6,
    options: arg.Options = None,
    best_wpt_fraction: Annotated[
        bool, typer.Option("--best-wpt-fraction", help="Optimise wpt_fraction too.")
    ] = False,
    sets: arg.Sets = None,
    users: arg.UsersFile = None,
    as_json: arg.AsJson = False,
) -> None:
    """Solve one scenario, with a certificate."""
    scenario, shares = arg.read_scenario(source, sets, users), arg.one_or_many(split)
    if not best_wpt_fraction:
        result = cvxmec.solve(scenario, shares, **arg.read_settings(method, solver, tolerance, options))
    elif method in (None, "dual") and not solver and not options:
        result = cvxmec.best_wpt_fraction(scenario, shares, tolerance=tolerance)
    else:
        raise InputError(
            "--best-wpt-fraction uses the dual method. Leave out --method, --solver and --option."
        )
    found = {"wpt_fraction": result.scenario.wpt_fraction} if best_wpt_fraction else {}
    if as_json:
        print_json(result.to_dict() | found)
    else:
        _show(result, found)
    raise typer.Exit(EXIT_CODES[result.status])


def compare(
    source: arg.Source = "paper",
    split: arg.Split = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", metavar="NAME", help="Repeatable. All installed if left out."),
    ] = None,
    tolerance: arg.Tolerance = 1e-6,
    options: arg.Options = None,
    sets: arg.Sets = None,
    users: arg.UsersFile = None,
    as_json: arg.AsJson = False,
) -> None:
    """Set every solver beside the dual one. The exit code is the dual solver's."""
    from cvxmec.harness.comparison import errors

    scenario = arg.read_scenario(source, sets, users)
    results = cvxmec.compare(
        scenario, arg.one_or_many(split), solvers=solvers, tolerance=tolerance, **arg.read_options(options)
    )
    dual = results[0]
    if as_json:
        print_json([result.to_dict() | {"errors": errors(result, dual)} for result in results])
        raise typer.Exit(EXIT_CODES[dual.status])

    def name(result: "Result") -> str:
        return str(result.solver) if result.method == "conic" else result.method

    print(f"{scenario.users} users, {'joint' if split is None else 'fixed'} split, tolerance {tolerance:g}\n")
    rows = [
        [
            name(r),
            r.status,
            engineering(r.energy.total if r.energy else None, "J", 10),
            *map(scientific, (r.gap, r.violation, errors(r, dual).get("variable_error"))),
            *(engineering(time, "s") for time in vars(r.timing).values()),
        ]
        for r in results
    ]
    print_table(
        ["solver", "status", "energy", "gap", "violation", "var. error", "build", "solver", "wall"], rows, 2
    )
    if dual.status == "infeasible":
        words = ", ".join(f"{name(r)} {r.solver_status}" for r in results)
        print(f"\n{dual.message}\nThe solvers' own words: {words}.")
    for r in results:
        if r.status in ("inaccurate", "failed"):
            print(f"\n{name(r)} (its own word: {r.solver_status}): {r.message}")
    raise typer.Exit(EXIT_CODES[dual.status])


def verify(
    source: arg.Source = "paper",
    split: arg.Split = None,
    sets: arg.Sets = None,
    users: arg.UsersFile = None,
    as_json: arg.AsJson = False,
) -> None:
    """Test the paper's derivations on a scenario. A claim that fails is a finding, and exits with 0."""
    scenario, shares = arg.read_scenario(source, sets, users), arg.one_or_many(split)
    checks = cvxmec.verify(scenario, shares)
    if as_json:
        print_json(checks)
    else:
        rows = [
            [
                c.equation,
                c.verdict,
                "\n".join(
                    [
                        *textwrap.wrap(c.claim, 85),
                        *textwrap.wrap(c.evidence, 85, initial_indent="  ", subsequent_indent="  "),
                    ]
                ),
            ]
            for c in checks
        ]
        print_table(["equation", "verdict", "claim and evidence"], rows, 3)
        print(
            "\n"
            + ", ".join(
                f"{verdict}: {count}" for verdict, count in Counter(c.verdict for c in checks).items()
            )
        )
    raise typer.Exit(EXIT_CODES[cvxmec.solve(scenario, shares).status])


def example() -> None:
    """Print a commented scenario file to start from."""
    print(Path(__file__).with_name("example.toml").read_text(encoding="utf-8"), end="")


def _show(result: "Result", found: dict[str, float]) -> None:
    r, t = result, result.timing
    lines = {"status": f"{r.status}. {r.message}", **{key: f"{value:.9g}" for key, value in found.items()}}
    solver = "" if r.solver == r.method else f" with {r.solver}"
    lines["method"] = f"{r.method}{solver}: {r.solver_status} after {r.iterations} iterations"
    if r.energy is not None:
        parts = (
            f"{name} {engineering(getattr(r.energy, name), 'J', 6)}" for name in ("wpt", "compute", "cooling")
        )
        lines["energy"] = f"{engineering(r.energy.total, 'J', 10)} = {' + '.join(parts)}"
        lines["lower bound"] = engineering(r.lower_bound, "J", 10)
    if (m := r.multipliers) is not None:
        lines["prices"] = (
            f"power cap {m.wpt_power:.4g} J/W, frequency cap {1e9 * m.server_frequency:.4g} J/GHz, "
            f"heat {m.cooling:.4g} W/W"
        )
    lines["time"] = ", ".join(f"{name} {engineering(time, 's')}" for name, time in vars(t).items())
    lines["defaults"] = ", ".join(r.scenario.defaults) or "none"
    for label, text in lines.items():
        print(textwrap.fill(text, 100, initial_indent=f"{label:<13}", subsequent_indent=" " * 13))
    if (a := r.allocation) is None:
        return
    columns = (
        (a.offload_time, "s"),
        (a.server_frequency, "Hz"),
        (a.user_frequency, "Hz"),
        (a.wpt_power, "W"),
    )
    rows = [
        [str(user), f"{share:.2%}", *(engineering(values[user], unit, 5) for values, unit in columns)]
        for user, share in enumerate(a.local_fraction[:_USERS_SHOWN])
    ]
    print()
    print_table(["user", "local", "offload time", "server frequency", "user frequency", "WPT power"], rows)
    if r.scenario.users > _USERS_SHOWN:
        print(f"... and {r.scenario.users - _USERS_SHOWN:,} more users. --json gives them all.")
