"""A script that turns one matrix of a MATLAB file on stdin into a .npy file on stdout.

SciPy's reader can crash its process on a damaged file, so it is given a process of its own.
Arguments: the most values to accept, then the variable's name if one was chosen.
"""

import io
import math
import sys
import warnings

import numpy as np


def read_matrix(file: io.BytesIO, limit: int, variable: str | None = None) -> np.ndarray:
    from scipy.io import loadmat, whosmat

    sizes = {name: math.prod(shape) for name, shape, kind in whosmat(file) if kind in ("double", "single")}
    matrices = [name for name, size in sizes.items() if size > 1]
    if variable is None:
        variable = matrices[0] if len(matrices) == 1 else "input_h"
    if variable not in sizes:
        sys.exit(f"it has no matrix {variable!r}. Say which variable to use: {', '.join(sizes) or 'none'}.")
    if sizes[variable] > limit:
        sys.exit(f"{variable} is over the limit of {limit:,} gains.")
    file.seek(0)
    return loadmat(file, variable_names=[variable])[variable]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    converted = io.BytesIO()
    try:
        matrix = read_matrix(io.BytesIO(sys.stdin.buffer.read()), int(sys.argv[1]), *sys.argv[2:])
        np.save(converted, matrix, allow_pickle=False)
    except Exception as error:  # a damaged binary file can raise nearly anything
        sys.exit(f"it is not a readable MATLAB 5 file ({error}). Save it with -v7.")
    sys.stdout.buffer.write(converted.getvalue())
