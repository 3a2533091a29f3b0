"""ECOS, called directly. It has no limit on time, and no switch for its equilibration."""

from dataclasses import replace

import numpy as np

from cvxmec.engine.cones.form import Dimensions
from cvxmec.engine.cones.sparse import assemble, largest_by, negated_by_columns
from cvxmec.engine.cones.standard import Standard
from cvxmec.engine.solvers.contract import CLAIMS, SIGNALS, Adapter, Call, Options

_SLACK_ROW = 0.1  # a row whose coefficients are under this share of its constant
_ITERATIONS = 200  # many users need more than its 100
_AT_LIMIT, _INTERRUPTED, _CLOSE_TO = -1, -4, 10  # its exit flags. The last is added to a claim's.


class Ecos(Adapter):
    package = "ecos, which needs a C compiler where it has no wheel"
    restating = "slack rows are shielded from its own equilibration, which has no switch"
    balances = ((1, 4), (3, 30), (10, 3), (0.3, 3), (1, 1), (30, 30), (100, 1), (1, 4))

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(("abstol", "reltol", "feastol"), eps)

    def tuning(self, retry: int | None, dimensions: Dimensions) -> Options:
        return {"max_iters": _ITERATIONS}

    def call(self, problem: Standard, options: Options) -> Call:
        import ecos

        d, m = problem.dimensions, len(problem.b)
        order, y = np.arange(m), np.zeros(m)
        triples = order[m - 3 * d.exponential :].reshape(-1, 3)  # its exponential cone is (x, z, y)
        triples[:] = triples[:, [0, 2, 1]]
        equations, rows, equal = order[: d.equations], order[d.equations :], {}
        if len(equations):
            equal = {"A": negated_by_columns(problem.A.take(equations)), "b": problem.b[equations]}
        data = problem.c, negated_by_columns(problem.A.take(rows)), problem.b[rows]
        cones = {"l": d.inequalities, "q": d.second_order, "e": d.exponential}
        with SIGNALS:
            found = ecos.solve(*data, cones, **equal, **{"verbose": False} | options)
        info, flag = found["info"], found["info"]["exitFlag"]
        if flag == _INTERRUPTED:
            raise KeyboardInterrupt
        word = "user_limit" if flag == _AT_LIMIT else "solver_error" if flag < 0 else CLAIMS[flag % _CLOSE_TO]
        y[equations], y[rows], word = found["y"], found["z"], word + "_inaccurate" * (flag >= _CLOSE_TO)
        return Call(word, info["infostring"], found["x"], y, info["iter"], info["timing"]["runtime"])

    def call_scaled(self, problem: Standard, options: Options) -> Call:
        """Its equilibration looks at A alone, and blows a slack row 1 - 1e-4 x >= 0 up to 1e4 - x >= 0.

        It then stalls. So the constants of such rows become the coefficients of one more variable, which an
        equation holds fixed.
        """
        A, b, d = problem.A, problem.b, problem.dimensions
        level, widest = np.abs(b).max(), largest_by(A.rows, np.abs(A.values), len(b))
        slack = (widest < _SLACK_ROW * b / (level or 1.0)) & (
            np.arange(len(b)) < d.equations + d.inequalities
        )
        if not slack.any():
            return self.call(problem, options)
        fixed = np.arange(len(b) + 1), np.full(len(b) + 1, A.width), np.append(1.0, slack * b / level)
        A = assemble([(A.rows + 1, A.columns, A.values), fixed], A.height + 1, A.width + 1)
        longer = replace(d, equations=d.equations + 1)
        found = self.call(
            Standard(np.append(problem.c, 0.0), problem.d, A, np.append(-level, b * ~slack), longer), options
        )
        return found._replace(
            x=None if found.x is None else found.x[:-1], y=None if found.y is None else found.y[1:]
        )


ADAPTER = Ecos
