"""`save_cbf`: a problem, a Model or a scenario as a file for solvers outside Python."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec import engine
from cvxmec.base.answers import TOLERANCE
from cvxmec.base.errors import InputError, quoted
from cvxmec.base.files import output
from cvxmec.base.files.text import StrPath
from cvxmec.engine import (
    Caller,
    Scaling,
    Verifier,
    answer,
    compiled,
    conic_form,
    exact,
    first_guess,
    search,
    write_cbf,
)
from cvxmec.mec.model.model import Model


@np.errstate(all="ignore")
def save_cbf(problem: Any, path: StrPath, *, scaled: bool | None = None) -> None:
    """Write a CVXPY problem, or a Model with a fixed split, in the Conic Benchmark Format.

    Args:
        problem: What to write, at the present values of its Parameters.
        path: The file. It is gzipped if its name ends in `.gz`.
        scaled: Whether to solve the problem first, and write it with variables and rows near 1. The objective
            keeps its unit, and comments give the proved optimum. By default a Model is scaled, and a problem
            is written as it was typed.
    """
    output.check_path(path)
    if isinstance(problem, Model):
        problem, scaled = problem.problem, scaled is not False
    if not isinstance(problem, cp.Problem):
        raise InputError(f"{quoted(problem)} is not a CVXPY problem or a Model.")
    program = compiled(problem)
    with program.passed.lock, engine.diagnosed(problem):
        form, comments = conic_form(problem), ["Written by cvxmec."]
        booleans, integers = program.integer_columns[0], np.union1d(*program.integer_columns)
        if len(booleans):  # the format has integers alone
            form = form.with_limits(booleans)
        if objection := exact.objection(form.origin.steps) or (program.printed and program.printed.caveat):
            comments.append(said := f"This may not be the problem that was typed, since {objection}.")
            warnings.warn(said, stacklevel=3)
        if scaled:
            caller = Caller(None, TOLERANCE / 100)
            evidence = search(verifier := Verifier(problem, caller.tolerance), caller)
            with engine.restoring(engine.results_of(problem)):
                solution = answer(verifier, evidence, caller)
            is_fit = evidence.sizes is not None and len(evidence.sizes) == len(form.c)
            sizes = evidence.sizes if is_fit else first_guess(form)
            sizes[integers] = 1.0
            form = replace(Scaling.for_sizes(form, sizes), cost=1.0).apply(form)
            comments += [
                "Variables and rows are scaled. The objective keeps its unit.",
                f"status {solution.status}",
            ]
            if solution.gap is not None:
                comments += [f"value {solution.value!r}", f"bound {solution.bound!r}"]
    write_cbf(form, path, program.passed.sign, comments, integers.tolist())
