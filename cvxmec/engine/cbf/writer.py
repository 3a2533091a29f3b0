"""Writing a conic form in the Conic Benchmark Format, version 3."""

import gzip
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cvxmec.base.files import output
from cvxmec.base.files.text import StrPath
from cvxmec.engine.cones.form import Form


def write_cbf(
    form: Form, path: StrPath, sign: float, comments: Iterable[str] = (), integers: Sequence[int] = ()
) -> None:
    """`sign` is -1 if the form minimises the negative of what the user maximises. A .gz name is gzipped."""
    text = "".join(f"# {comment}\n" for comment in comments) + "\n".join(_blocks(form, sign, integers))
    data = text.encode("ascii", errors="replace")
    with output.atomic(path) as file:
        file.write(gzip.compress(data, mtime=0) if os.fspath(path).lower().endswith(".gz") else data)


def _blocks(form: Form, sign: float, integers: Sequence[int]) -> Iterator[str]:
    cones, exponents, rows, factors = _scalar_cones(form)
    matrices = form.cones.matrices
    yield _block("VER", 3)
    if exponents:
        yield _block(
            "POWCONES", f"{len(exponents)} {2 * len(exponents)}", *(f"2\n{a}\n{1 - a}" for a in exponents)
        )
    yield _block("OBJSENSE", "MIN" if sign > 0 else "MAX")
    yield _block("VAR", f"{len(form.c)} 1", f"F {len(form.c)}")
    if integers:
        yield _block("INT", len(integers), *integers)
    if matrices:
        yield _block("PSDCON", len(matrices), *(cone.order for cone, _ in matrices))
    if cones:
        yield _block("CON", f"{len(rows)} {len(cones)}", *cones)
    yield _coordinates("OBJACOORD", [(np.arange(len(form.c)), sign * form.c)])
    yield _block("OBJBCOORD", sign * form.d)
    A = form.A.take(rows)
    yield _coordinates("ACOORD", [(A.rows, A.columns, factors[A.rows] * A.values)])
    yield _coordinates("BCOORD", [(np.arange(len(rows)), factors * form.b[rows])])
    varying, constant = [], []
    for index, (cone, own) in enumerate(matrices):
        row, column, value, *_ = form.A.take(own.start + cone.rows)
        varying.append((np.full(len(row), index), column, cone.j[row], cone.i[row], value / cone.weight[row]))
        constant.append((np.full(len(cone.i), index), cone.j, cone.i, form.b[own] / cone.weight))
    yield _coordinates("HCOORD", varying) + "\n" + _coordinates("DCOORD", constant)


def _scalar_cones(form: Form) -> tuple[list[str], list[float], np.ndarray, np.ndarray]:
    """The lines of CON, the power cones' exponents, and each of CON's rows as a multiple of one of ours."""
    K, differences, factors = form.cones, form.layout.differences, np.ones(len(form.b))
    counts = {"L=": K.equations, "L+": K.linear - K.equations}
    cones, rows = [f"{kind} {count}" for kind, count in counts.items() if count], list(range(K.linear))
    exponents: dict[float, int] = {}
    for index, (p, end) in enumerate(itertools.pairwise(K.means.tolist())):
        if index >= len(differences):
            kind = f"@{exponents.setdefault(float(K.alpha[index]), len(exponents))}:POW"
        else:
            kind = "Q" if differences[index] < 0 else "QR"
        factors[p] = 0.5 if kind == "QR" else 1.0
        members = [p, *range(p + 2 if kind == "Q" else p + 1, end)]
        cones.append(f"{kind} {len(members)}")
        rows += members
    cones += ["EXP 3"] * len(K.exponentials)
    rows += (K.exponentials[:, None] + [2, 1, 0]).ravel().tolist()
    return cones, list(exponents), np.array(rows, int), factors[rows]


def _block(keyword: str, *lines: Any) -> str:
    return "".join(f"{line}\n" for line in (keyword, *lines))


def _coordinates(keyword: str, groups: Sequence[tuple[Any, ...]]) -> str:
    """Each group is arrays of indices, and last of values, which print so as to read back exactly."""
    entries = (entry for group in groups for entry in zip(*(array.tolist() for array in group), strict=True))
    lines = [" ".join(map(str, entry)) for entry in entries if entry[-1]]
    return _block(keyword, len(lines), *lines) if lines else ""
