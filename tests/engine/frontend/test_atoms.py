"""Every atom, constraint and attribute of the installed CVXPY.

A new one fails a test until it is listed here.
"""

import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine import wraps
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from hard_models import least, most
from pytest import approx

from cvxmec import solve
from cvxmec.engine.frontend import internals
from cvxmec.engine.verify import exact

v, M, S = cp.Variable(3), cp.Variable((3, 3)), cp.Variable((3, 3), symmetric=True)
Z, z, s = cp.Variable((2, 2), hermitian=True), cp.Variable(2, complex=True), cp.Variable(nonneg=True)
K = np.array([[2.0, 0.3, 0.1], [0.3, 1, -0.2], [0.1, -0.2, 1.5]])
C = np.array([[2, 0.3 + 0.4j], [0.3 - 0.4j, 1]])
ball = cp.Variable(3)


def weighed(expression):
    """So that entries which change places show."""
    return cp.multiply(
        np.arange(1.0, expression.size + 1).reshape(expression.shape) / expression.size, expression
    )


OF_VECTORS = "abs cummax cumsum diag diff entr exp harmonic_mean huber inv_pos inv_prod log log1p log_sum_exp"
OF_VECTORS += " logistic max mean min neg norm norm1 norm_inf pos ptp sqrt square std sum sum_squares tv var"
OF_VECTORS += " geo_mean real conj"
OF_MATRICES = "lambda_max lambda_min log_det normNuc sigma_max tr_inv trace upper_tri transpose"
EXPRESSIONS = {name: getattr(cp, name)(v) for name in OF_VECTORS.split()}
EXPRESSIONS |= {name: getattr(cp, name)(S) for name in OF_MATRICES.split()}
EXPRESSIONS |= {name: getattr(cp, name)(v, v[::-1]) for name in ("kl_div", "rel_entr", "maximum", "minimum")}
EXPRESSIONS |= {name: getattr(cp, name)(v, 2) for name in ("sum_largest", "sum_smallest")}
EXPRESSIONS |= {name: getattr(cp, name)(S, 2) for name in ("lambda_sum_largest", "lambda_sum_smallest")}
EXPRESSIONS |= {
    name: getattr(cp, name)(K[0], v) for name in ("convolve", "matmul", "multiply", "outer", "vdot")
}
EXPRESSIONS |= {name: getattr(cp, name)([v, -v]) for name in ("hstack", "vstack", "stack", "concatenate")}
EXPRESSIONS |= {f"power {p}": cp.power(v, p) for p in (-2.3, -1, 0.3, 0.5, 1.5, 3, 3.7613, 4)}
EXPRESSIONS |= {f"pnorm {p}": cp.pnorm(v, p) for p in (-1.7, 0.4, 1.5, 2.7183)}
EXPRESSIONS |= {
    f"{name} complex": getattr(cp, name)(Z) for name in ("lambda_max", "log_det", "normNuc", "sigma_max")
}
EXPRESSIONS |= {
    "bmat": cp.bmat([[M, S]]),
    "broadcast_to": cp.broadcast_to(v, (2, 3)),
    "cvar": cp.cvar(v, 0.5),
    "deep_flatten": cp.deep_flatten([v, M]),
    "dotsort": cp.dotsort(v, K[0]),
    "einsum": cp.einsum("ij,j->i", K, v),
    "geo_mean exact": cp.geo_mean(v, [1, 2, 3], approx=False),
    "imag": cp.imag(z),
    "kron": cp.kron(K, M),
    "matrix_frac": cp.matrix_frac(v, S),
    "mixed_norm": cp.mixed_norm(M, 2, 1),
    "moveaxis": cp.moveaxis(M, [0], [1]),
    "norm complex": cp.norm(z) + cp.norm1(z) + cp.norm_inf(z) + cp.sum_squares(z),
    "partial_trace": cp.partial_trace(cp.kron(np.eye(2), M), (2, 3)),
    "partial_transpose": cp.partial_transpose(cp.kron(np.eye(2), M), (2, 3)),
    "permute_dims": cp.permute_dims(M, (1, 0)),
    "perspective": cp.perspective(cp.log_sum_exp(v), s),
    "perspective of a form": cp.perspective(cp.quad_form(v, K), s),
    "perspective concave": cp.perspective(cp.sum(cp.sqrt(v)), s),
    "promote": cp.promote(s, (2,)),
    "quad_form": cp.quad_form(v, -K),
    "quad_form complex": cp.quad_form(z, C),
    "quad_over_lin": cp.quad_over_lin(v, s),
    "reshape": cp.reshape(M, (9,), order="C"),
    "scalene": cp.scalene(v - 1, 2, 3),
    "squeeze": cp.squeeze(v[None]),
    "swapaxes": cp.swapaxes(M, 0, 1),
    "xexp": cp.xexp(s),
    "abs complex": cp.abs(z / 2j) + cp.sum_squares(1j * v) + cp.pnorm(z, 3, approx=False),
    "division": v / K[0],
    "entries picked": v[[2, 0]] + cp.diag(M)[1:],
    "power exact": cp.power(v, 2.5, approx=False),
    "pnorm 2.5 exact": cp.pnorm(v, 2.5, approx=False),
    "matrix_frac complex": cp.matrix_frac(z, Z),
    "tr_inv complex": cp.tr_inv(Z),
    "lambda_sum_largest complex": cp.lambda_sum_largest(Z, 1),
    "wraps": cp.lambda_max(wraps.psd_wrap(S) - wraps.nsd_wrap(-S) + wraps.symmetric_wrap(S))
    + cp.lambda_max(wraps.hermitian_wrap(Z))
    + cp.sum(wraps.nonneg_wrap(v) + wraps.nonpos_wrap(-v) + wraps.skew_symmetric_wrap(M - M.T)[0]),
    "vec": cp.vec(M, order="F"),
    "vec_to_upper_tri": cp.vec_to_upper_tri(v),
    "von_neumann_entr": cp.von_neumann_entr(S),
    "von_neumann_entr complex": cp.von_neumann_entr(Z),
}
T, U = cp.Variable((2, 3, 2), nonneg=True), cp.Variable((2, 3), complex=True)
ALONG_AN_AXIS = "cummax geo_mean log_sum_exp max min norm norm1 norm_inf std sum_squares var"
for axis in (0, 1, -1):
    for each in ALONG_AN_AXIS.split():
        EXPRESSIONS[f"{each} of a matrix on {axis}"] = weighed(getattr(cp, each)(T[0], axis=axis))
        EXPRESSIONS[f"{each} of an array on {axis}"] = weighed(getattr(cp, each)(T, axis=axis))
    for each in ("norm", "norm1", "norm_inf", "sum_squares"):
        EXPRESSIONS[f"{each} complex on {axis}"] = weighed(getattr(cp, each)(U, axis=axis))
    EXPRESSIONS[f"sum_largest of an array on {axis}"] = weighed(cp.sum_largest(T, 2, axis=axis))
    EXPRESSIONS[f"sum_squares of a complex array on {axis}"] = weighed(
        cp.sum_squares(T + 1j * T[::-1], axis=axis)
    )
    EXPRESSIONS[f"norm exact of an array on {axis}"] = weighed(cp.pnorm(T, 2, axis=axis, approx=False))
    EXPRESSIONS[f"geo_mean exact of an array on {axis}"] = weighed(cp.geo_mean(T, axis=axis, approx=False))
for each in ("abs", "entr", "exp", "huber", "log", "log1p", "logistic", "sqrt", "xexp"):
    EXPRESSIONS[f"{each} of an array"] = weighed(getattr(cp, each)(T))
for each in ("kl_div", "rel_entr", "maximum", "minimum"):
    EXPRESSIONS[f"{each} of arrays"] = weighed(getattr(cp, each)(T, T[::-1]))
EXPRESSIONS["power exact of an array"] = weighed(cp.power(T, 2.5, approx=False))
EXPRESSIONS["lambda_max of an array"] = weighed(cp.lambda_max(cp.stack([S, -S])))
OTHER_NAMES = {"conv": "convolve", "scalar_product": "vdot", "norm2": "norm", "total_variation": "tv"}
TESTED_BELOW = {"suppfunc"}
ONLY_FITS = {"log_normcdf", "loggamma", "quantum_rel_entr", "quantum_cond_entr"}
NOT_CONVEX = {
    "ceil",
    "floor",
    "condition_number",
    "cumprod",
    "diff_pos",
    "dist_ratio",
    "eye_minus_inv",
    "gmatmul",
}
NOT_CONVEX |= {
    "gen_lambda_max",
    "length",
    "one_minus_pos",
    "pf_eigenvalue",
    "prod",
    "Prod",
    "resolvent",
    "sign",
}
CLASSES_OF_OTHERS = {"AddExpression", "GeoMean", "MatrixFrac", "Pnorm", "Power", "QuadForm", "Sum", "Trace"}
CLASSES_OF_OTHERS |= {"GeoMeanApprox", "PnormApprox", "PowerApprox", "MulExpression"}


def test_no_atom_is_left_out():
    public = {name for name, each in vars(cp.atoms).items() if callable(each) and not name.endswith("_wrap")}
    tested = {name.split()[0] for name in EXPRESSIONS}
    assert (
        public - tested - OTHER_NAMES.keys() - TESTED_BELOW - ONLY_FITS - NOT_CONVEX - CLASSES_OF_OTHERS
        == set()
    )


def test_each_atom_that_is_listed_as_exact_is_tested():
    seen = {type(part).__name__ for each in EXPRESSIONS.values() for part in internals.parts_of(each)}
    seen |= {type(constraint).__name__ for constraint, _ in CONSTRAINTS}
    discrete = {"And", "Not", "Or", "Xor", "FiniteSet"}  # with the integer variables
    assert {*exact.AFFINE, *exact.IN_CONES} - seen - discrete == set()
    parts = [part for each in EXPRESSIONS.values() for part in internals.parts_of(each)] + [*WIDER]
    assert set(exact.OF_COMPLEX) <= {type(p).__name__ for p in parts if any(a.is_complex() for a in p.args)}
    assert set(exact.OF_ARRAYS) <= {type(p).__name__ for p in parts if any(a.ndim > 2 for a in p.args)}


def test_an_unlisted_atom_allows_no_claim(monkeypatch):
    class softer(cp.logistic):
        pass

    class turned(type(-v)):
        pass

    monkeypatch.setitem(CANON_METHODS, softer, CANON_METHODS[cp.logistic])
    for atom in (softer, turned):
        solution = solve(least(cp.sum(atom(v)), v >= 1, v <= 2))
        assert (solution.status, solution.bound) == ("inaccurate", None) and solution.violation < 1e-13
        assert f"the conic form of {atom.__name__} is not known to be exact" in solution.message


def drawn_values(seed):
    rng = np.random.default_rng(seed)
    root, roots = rng.normal(size=(3, 5)) / 2, rng.normal(size=(2, 4, 2)) @ [0.5, 0.5j]
    gram, grams = root @ root.T, roots @ roots.conj().T
    return {
        v: rng.uniform(0.3, 2, 3),
        M: rng.normal(size=(3, 3)),
        S: gram,
        Z: (grams + grams.conj().T) / 2,
        z: roots[:, 0],
        s: rng.uniform(0.3, 1),
        T: rng.uniform(0.3, 2, T.shape),
        U: roots[:, 1:],
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_bound_of_an_atom_is_its_value(name, seed):
    """With its arguments fixed, so that the bound comes from the conic form and the value from NumPy."""
    expression, values = EXPRESSIONS[name], drawn_values(seed)
    for variable in expression.variables():
        variable.value = values[variable]
    expected = 10 + np.sum(expression.value).real
    if name.startswith("pnorm"):  # CVXPY rounds the exponent here too
        expected = 10 + np.sum(values[v] ** (p := float(name.split()[1]))) ** (1 / p)
    if name == "tr_inv complex":  # and takes the real part here
        expected = 10 + np.trace(np.linalg.inv(values[Z])).real
    pinned = [variable == values[variable] for variable in expression.variables()]
    solution = solve(
        (least if expression.is_convex() else most)(10 + cp.sum(expression), *pinned), tolerance=1e-7
    )
    assert (solution.status, solution.value, solution.bound) == ("optimal", *[approx(expected, rel=2e-7)] * 2)


with warnings.catch_warnings(action="ignore"):
    CONSTRAINTS = [
        (v[0] >= 2, 2),
        (v[0] == 2, 2),
        (cp.Zero(v[0] - 2), 2),
        (cp.NonNeg(v[0] - 2), 2),
        (cp.NonPos(2 - v[0]), 2),
        (cp.SOC(v[0], cp.Constant([3, 4])), 5),
        (cp.ExpCone(1, 1, v[0]), np.e),
        (cp.PowCone3D(v[0], 1, 2, 1 / np.pi), 2**np.pi),
        (cp.PowCone3DApprox(v[0], 1, 2, 1 / np.pi), 2**np.pi),
        (cp.PowConeND(cp.hstack([v[0], 1, 1]), 2, np.array([0.25, 0.25, 0.5])), 16),
        (cp.PSD(cp.bmat([[v[0], 2], [2, 1]])), 4),
    ]


ramp = np.arange(1.0, 13).reshape(T.shape)
WIDER = {  # complex, or on more axes, and the least v[0] that each allows
    v[0] + 0 * z == 2 + 0j: 2,
    cp.Zero(1j * v[0] - 2j + 0 * z): 2,
    cp.SOC(v[0], np.array([3j, 4]) + 0 * z): 5,
    cp.PSD(v[0] * np.eye(2) - C): np.linalg.eigvalsh(C)[-1],
    v[0] * ramp >= 12 - ramp: 11,
    v[0] * ramp == 2 * ramp: 2,
    cp.NonNeg(v[0] * ramp - 12): 12,
    cp.Zero(v[0] * ramp - 3 * ramp): 3,
    cp.ExpCone(ramp, ramp, v[0] * ramp**2): np.e,
    cp.FiniteSet(v[0] + (ramp > 6), [1, 3, 4, 7]): 3,
    cp.PSD(cp.stack([v[0] * np.eye(3) - K, v[0] * np.eye(3) - 2 * K])): 2 * np.linalg.eigvalsh(K)[-1],
}


def test_no_constraint_is_left_out():
    public = {name for name, each in vars(cp.constraints).items() if inspect.isclass(each)}
    others = {"Constraint", "Cone", "FiniteSet", "OpRelEntrConeQuad", "RelEntrConeQuad", "SvecPSD"}
    assert public - others == {type(constraint).__name__ for constraint, _ in CONSTRAINTS}


@pytest.mark.parametrize(
    ("constraint", "optimum"), [*CONSTRAINTS, *WIDER.items()], ids=lambda each: type(each).__name__
)
def test_constraints(constraint, optimum):
    solution = solve(least(v[0], constraint))
    assert (solution.status, solution.value) == ("optimal", approx(optimum, rel=1e-6))


TARGET = np.array([[1.0, -3.0], [1.0, -2.0]])
EIGENVALUES = np.linalg.eigvalsh(TARGET + TARGET.T) / 2
ATTRIBUTES = {  # and the squared distance from TARGET
    "nonneg": (True, 13),
    "pos": (True, 13),
    "nonpos": (True, 2),
    "neg": (True, 2),
    "complex": (True, 0),
    "imag": (True, 15),
    "symmetric": (True, 8),
    "hermitian": (True, 8),
    "diag": (True, 10),
    "PSD": (True, 8 + EIGENVALUES[0] ** 2),
    "NSD": (True, 8 + EIGENVALUES[1] ** 2),
    "sparsity": ([(0, 1), (1, 1)], 2),
    "bounds": ([-1, 0.5], 5.5),
}


def test_no_attribute_is_left_out():
    assert set(v.attributes) - {"boolean", "integer"} == set(ATTRIBUTES)


@pytest.mark.filterwarnings("ignore:Reading from a sparse")  # CVXPY's, about its own code
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(name):
    X = cp.Variable((2, 2), **{name: ATTRIBUTES[name][0]})
    solution = solve(least(1 + cp.sum_squares(X - TARGET)))
    assert (solution.status, solution.value) == ("optimal", approx(1 + ATTRIBUTES[name][1], rel=1e-6))


empty = cp.Variable(0)
INNER = {
    "suppfunc": (least(cp.suppfunc(ball, [cp.norm(ball) <= 2])(v), v >= 1e-12), 2e-12 * 3**0.5),
    "partial_optimize": (
        least(partial_optimize(least(cp.norm(ball), ball >= v), [ball]), v >= 1e9),
        1e9 * 3**0.5,
    ),
    "indicator": (least(cp.sum(v) + indicator([v >= 1e-9])), 3e-9),
    "perspective in nanoseconds": (least(cp.perspective(cp.square(v[0]), s), v >= 3e4, s <= 1e-9), 9e17),
    "no entries": (least(1 + cp.sum(empty), empty >= 0), 1),
    "no entries beside some": (
        least(cp.sum(v) + cp.sum(empty), empty >= 0, v >= 1, empty == 0, v[:0] <= 0),
        3,
    ),
}


@pytest.mark.parametrize("name", INNER)
def test_inner_problems_and_empty_variables(name):
    problem, optimum = INNER[name]
    solution = solve(problem)
    assert (solution.status, solution.value) == ("optimal", approx(optimum, rel=1e-6, abs=0))
