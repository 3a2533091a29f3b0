"""One matrix from a NumPy or MATLAB file."""

import io
import math
import subprocess
import sys
import warnings
import zipfile
from typing import IO

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.mec.system.keys import MAX_BATCH_VALUES
from cvxmec.mec.tables import matlab

_USUAL = ("input_h", "gains", "gain")


def from_numpy(file: IO[bytes]) -> Array:
    npy = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read_header = (
                npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            )
            shape, _, dtype = read_header(file)
            if dtype.kind in "iufc" and math.prod(shape) <= MAX_BATCH_VALUES:
                file.seek(0)
                return npy.read_array(file, allow_pickle=False)
    except Exception as error:  # a damaged binary file can raise nearly anything
        raise InputError(f"it is not a readable NumPy file ({error}). Write it with numpy.save.") from None
    if dtype.kind not in "iufc":
        raise InputError(f"it holds {dtype}, not numbers.")
    raise InputError(f"its shape {shape} is over the limit of {MAX_BATCH_VALUES:,} gains.")


def from_archive(data: bytes, variable: str | None) -> dict[str, Array]:
    """The chosen array of an .npz file by its name, or both links' if it has them, as our labels do."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        wanted = (
            [variable] if variable else names if len(names) == 1 else [n for n in _USUAL if n in names][:1]
        )
        wanted = wanted or ["downlink_gain", "uplink_gain"]
        if not set(wanted) <= set(names):
            raise InputError(f"say which variable holds the gains: {', '.join(names)}.")
        return {name: from_numpy(archive.open(f"{name}.npy")) for name in wanted}
    except InputError:
        raise
    except Exception as error:  # as above
        raise InputError(f"it is not a readable .npz file ({error}). Write it with numpy.savez.") from None


def from_matlab(data: bytes, variable: str | None) -> dict[str, Array]:
    command = [
        sys.executable,
        "-P",
        matlab.__file__,
        str(MAX_BATCH_VALUES),
        *([variable] if variable else []),
    ]
    child = subprocess.run(command, input=data, capture_output=True, check=False)
    if child.returncode == 1:
        raise InputError(child.stderr.decode(errors="replace").strip())
    if child.returncode:
        raise InputError("it is damaged, and crashed the MATLAB reader. Save it again.")
    name, _, array = child.stdout.partition(b"\n")
    return {name.decode(): from_numpy(io.BytesIO(array))}
