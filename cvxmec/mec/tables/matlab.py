"""A script that turns one matrix of a MATLAB file on stdin into its name and a .npy file on stdout.

SciPy's reader can crash its process on a damaged file, so it is given a process of its own.
Arguments: the most values to accept, then the variable's name if one was chosen.
"""

import io
import math
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

_HEADER = 128


def single_variables(data: bytes) -> Iterator[io.BytesIO]:
    """Each variable as a file of its own, since SciPy cannot list a file that holds a string or a table."""
    if 0 in data[:4]:  # MATLAB 4 has neither
        yield io.BytesIO(data)
        return
    start = _HEADER
    order: Any = "little" if data[126:128] == b"IM" else "big"
    while start < len(data):
        end = start + 8 + int.from_bytes(data[start + 4 : start + 8], order)
        yield io.BytesIO(data[:_HEADER] + data[start:end])
        start = end


def read_matrix(data: bytes, limit: int, variable: str | None = None) -> tuple[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    found: dict[str, Any] = {}
    structs = []
    for file in single_variables(data):
        try:
            listed = whosmat(file)
        except TypeError as error:
            if "NoneType" not in str(error):  # an object has no shape
                raise
            continue
        found |= {
            name: (file, math.prod(shape)) for name, shape, kind in listed if kind in ("double", "single")
        }
        structs += [
            (file, name) for name, shape, kind in listed if kind == "struct" and math.prod(shape) == 1
        ]
    if not any(size > 1 for _, size in found.values()) or "." in (variable or ""):
        for file, name in structs:
            file.seek(0)
            record = loadmat(file, variable_names=[name])[name]
            fields = {f"{name}.{field}": record[field].item() for field in record.dtype.names or ()}
            found |= {
                name: (value, value.size)
                for name, value in fields.items()
                if getattr(value, "dtype", np.dtype(object)).kind in "fc"
            }
    matrices = [name for name, (_, size) in found.items() if size > 1]
    if variable is None:
        variable = matrices[0] if len(matrices) == 1 else "input_h"
    if variable not in found:
        sys.exit(f"it has no matrix {variable!r}. Say which variable to use: {', '.join(found) or 'none'}.")
    file, size = found[variable]
    if size > limit:
        sys.exit(f"{variable} is over the limit of {limit:,} gains.")
    if isinstance(file, np.ndarray):
        return variable, file
    file.seek(0)
    return variable, loadmat(file, variable_names=[variable])[variable]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    converted = io.BytesIO()
    try:
        name, matrix = read_matrix(sys.stdin.buffer.read(), int(sys.argv[1]), *sys.argv[2:])
        np.save(converted, matrix, allow_pickle=False)
    except Exception as error:  # a damaged binary file can raise nearly anything
        sys.exit(f"it is not a readable MATLAB 5 file ({error}). Save it with -v7.")
    sys.stdout.buffer.write(name.encode() + b"\n" + converted.getvalue())
