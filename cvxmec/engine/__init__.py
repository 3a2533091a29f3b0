"""Any CVXPY problem, solved and proved. The rest of the package uses the names below, and no others."""

from cvxmec.engine.cbf.loading import load_cbf, problem_from
from cvxmec.engine.cbf.parser import MAX_BYTES, read_cbf
from cvxmec.engine.cbf.writer import write_cbf
from cvxmec.engine.cones.form import Form
from cvxmec.engine.cones.sparse import from_scipy
from cvxmec.engine.drivers.given import (
    PointCertificate,
    certificate,
    certify_problem,
    evaluate,
    prices_of,
    reference_caller,
)
from cvxmec.engine.drivers.problems import SelfScalingProblem, conic_form, solve_and_keep, solve_problem
from cvxmec.engine.drivers.relaxation import Relaxed, relax
from cvxmec.engine.frontend.compiling import Compiled, compiled
from cvxmec.engine.frontend.internals import (
    clear,
    contents_of,
    dense,
    fill,
    parts_of,
    raw_value,
    reserve_ids,
    restoring,
    results_of,
    snapshot,
    substituted,
    value_of,
)
from cvxmec.engine.frontend.terms import FEASIBLE, worst_violation
from cvxmec.engine.frontend.validation import (
    assign,
    check_parameters,
    leaf_named,
    named_constraints,
    parameters_of,
    shown,
)
from cvxmec.engine.presolve.fixing import Pins
from cvxmec.engine.presolve.guess import first_guess
from cvxmec.engine.presolve.scaling import Scaling
from cvxmec.engine.refine.answer import Answer, solve_once
from cvxmec.engine.solvers.caller import FORMULATIONS, Caller
from cvxmec.engine.solvers.catalogue import (
    CONIC_SOLVERS,
    able_solvers,
    adapter_of,
    installed_solvers,
    read_solver,
)
from cvxmec.engine.verify.sharpness import Sharpness
from cvxmec.engine.verify.solution import Solution

__all__ = [
    "CONIC_SOLVERS",
    "FEASIBLE",
    "FORMULATIONS",
    "MAX_BYTES",
    "Answer",
    "Caller",
    "Compiled",
    "Form",
    "Pins",
    "PointCertificate",
    "Relaxed",
    "Scaling",
    "SelfScalingProblem",
    "Sharpness",
    "Solution",
    "able_solvers",
    "adapter_of",
    "assign",
    "certificate",
    "certify_problem",
    "check_parameters",
    "clear",
    "compiled",
    "conic_form",
    "contents_of",
    "dense",
    "evaluate",
    "fill",
    "first_guess",
    "from_scipy",
    "installed_solvers",
    "leaf_named",
    "load_cbf",
    "named_constraints",
    "parameters_of",
    "parts_of",
    "prices_of",
    "problem_from",
    "raw_value",
    "read_cbf",
    "read_solver",
    "reference_caller",
    "relax",
    "reserve_ids",
    "restoring",
    "results_of",
    "shown",
    "snapshot",
    "solve_and_keep",
    "solve_once",
    "solve_problem",
    "substituted",
    "value_of",
    "worst_violation",
    "write_cbf",
]
