"""A closed form for a problem of the user's own, against polished answers."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxmec import engine
from cvxmec.base.display import counted
from cvxmec.base.errors import InputError, quoted
from cvxmec.derivations.check import Check
from cvxmec.derivations.regimes import Axis, Regimes, Values, axes_of, draws
from cvxmec.engine import Sharpness
from cvxmec.solving import solve

Formula = Callable[[], Mapping[cp.Expression, Any]]
_LEAST_DRAWS, _MOST_DRAWS = 60, 240
_SAFETY = 30  # times what rounding could move an answer by, that is excused
_BLUNT = 1e3  # times as far, that an entry which is not sharp is moved to see what depends on it
_SKIPPED = {
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "blunt": "with an optimum that is flat or not unique in what the formula gives or reads",
    "unpolished": "not solved to full precision",
}


class Outcome(NamedTuple):
    kind: str  # holds, fails, or why the draw tells nothing
    evidence: str = ""
    partly: bool = False  # whether some entries told nothing


def check_closed_form(
    problem: cp.Problem, formula: Formula, vary: Any, seed: int, tolerance: float, options: dict[str, Any]
) -> Check:
    axes, regimes, counts = axes_of(problem, vary), Regimes(problem), Counter[str]()
    results, parameters = engine.results_of(problem), engine.snapshot(engine.parameters_of(problem))

    def outcome(values: Values) -> Outcome:
        for parameter, value in values.items():
            engine.assign(parameter, value)
        return _compare(problem, formula, tolerance, options)

    with engine.restoring(results), engine.restoring(parameters):
        for shares in draws(
            axes, regimes, np.random.default_rng(seed), _LEAST_DRAWS, _MOST_DRAWS if axes else 1
        ):
            found = outcome(
                values := {axis.parameter: axis.at(u) for axis, u in zip(axes, shares, strict=True)}
            )
            if found.kind == "fails":
                values, found = _rounded(axes, values, found, outcome)
                return Check("Your formula", "", "fails", found.evidence, parameters=values)
            counts[found.kind] += 1
            counts["partly"] += found.partly
            if found.kind == "holds":
                regimes.note(shares)
    skipped = [f"{counts[kind]} {words}" for kind, words in _SKIPPED.items() if counts[kind]]
    evidence = f"no counterexample in {counted(counts['holds'], 'draw')}"
    evidence += f", {counts['partly']} of them with entries left out that are not unique" * bool(
        counts["partly"]
    )
    evidence += f". Draws left out: {'; '.join(skipped)}" * bool(skipped) + f". {regimes.in_words()}"
    return Check("Your formula", "", "holds" if counts["holds"] else "not exercised", evidence.strip())


@np.errstate(all="ignore")
def _compare(problem: cp.Problem, formula: Formula, tolerance: float, options: dict[str, Any]) -> Outcome:
    options = options | {"polish": True}
    solution = solve(problem, **options)
    if solution.status in ("infeasible", "unbounded"):
        return Outcome(solution.status)
    if solution.work is None or (sharp := solution.work.sharpness) is None:
        return Outcome("unpolished")
    keys, claimed, found = _read(formula)
    noise, doubt = (_sensitivity(problem, formula, sharp, blunt, claimed, found) for blunt in (False, True))
    size = np.fmax(np.abs(claimed), np.abs(found))
    decided = doubt <= tolerance / 10 * np.nan_to_num(size, posinf=0.0) + noise
    agree = (claimed == found) | (np.abs(claimed - found) <= tolerance * np.abs(found) + noise)
    if not (wrong := decided & ~agree).any():
        return Outcome(
            "holds" if decided.any() else "blunt", partly=bool(decided.any() and not decided.all())
        )
    errors = np.nan_to_num(np.abs(claimed - found) / size, nan=np.inf)
    k = int(np.where(wrong, errors, -1.0).argmax())
    return Outcome(
        "fails",
        f"{keys[k]}: formula {claimed[k]:.9g}, numerical {found[k]:.9g}, relative error {errors[k]:.1e}",
    )


def _read(formula: Formula) -> tuple[list[str], Any, Any]:
    """The name of each entry that the formula gives, its value, and that of the expression that it is for."""
    given, names, pairs = formula(), [], []
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(isinstance(key, cp.Expression) for key in given)
    ):
        raise InputError(
            f"The formula must return a dict from CVXPY expressions to values, and gave {quoted(given)}."
        )
    for key, value in given.items():
        name, value = engine.shown(key, 40), engine.dense(getattr(value, "value", value))
        if any(engine.raw_value(variable) is None for variable in key.variables()):
            raise InputError(f"The formula gives {name}, which holds a variable that is not in the problem.")
        try:
            pairs.append((np.broadcast_to(np.asarray(value) * 1.0, key.shape), engine.dense(key.value)))
        except (TypeError, ValueError):
            raise InputError(
                f"The formula gives {quoted(value)} for {name}, whose shape is {key.shape}."
            ) from None
        names += [name + f"[{', '.join(map(str, place))}]" * bool(place) for place in np.ndindex(key.shape)]
    theirs, ours = (np.concatenate([np.ravel(pair[side]) for pair in pairs]) for side in (0, 1))
    return names, theirs, ours


def _sensitivity(
    problem: cp.Problem, formula: Formula, sharp: Sharpness, blunt: bool, claimed: Any, found: Any
) -> Any:
    """How far each entry moves when the answer's sharp entries move by their error, or the rest far."""
    most, restore = np.zeros(len(found)), engine.results_of(problem)
    for move in () if blunt and sharp.is_sharp else sharp.moves:
        moved = [
            {
                id_: value + (_BLUNT if blunt else _SAFETY) * steps[id_] * (flags[id_] == blunt)
                for id_, value in at.items()
            }
            for at, steps, flags in zip(sharp.at, move, sharp.blunt, strict=True)
        ]
        engine.fill(problem, problem.status, problem.value, *moved)
        try:
            others = _read(formula)[1:]
        except (ArithmeticError, ValueError):  # the moved answer is outside the formula's domain
            others = (claimed * np.nan, found)
        for before, after in zip((claimed, found), others, strict=True):
            change = np.where((before == after) | np.isnan(before), 0.0, np.abs(after - before))
            most = np.maximum(
                most, np.nan_to_num(change, nan=np.inf if blunt else 0.0, posinf=np.inf if blunt else 0.0)
            )
    restore()
    return most


def _rounded(
    axes: list[Axis], values: Values, found: Outcome, outcome: Callable[[Values], Outcome]
) -> tuple[Values, Outcome]:
    """Each Parameter with as few digits as still fail."""
    for axis in axes:
        for digits in range(5):
            value = _with_digits(values[axis.parameter], digits)
            if axis.ends and not np.all((axis.ends[0] <= value) & (value <= axis.ends[1])):
                continue  # outside its range, the formula need not hold
            try:
                tried = outcome(simpler := values | {axis.parameter: value})
            except InputError:  # rounding has spoilt what the Parameter is declared to be
                continue
            if tried.kind == "fails":
                values, found = simpler, tried
                break
    return values, found


def _with_digits(value: Any, digits: int) -> Any:
    """So many after the first."""
    if np.iscomplexobj(value):
        return _with_digits(np.real(value), digits) + 1j * _with_digits(np.imag(value), digits)
    return np.vectorize(lambda number: float(f"{number:.{digits}e}"))(value)[()]
