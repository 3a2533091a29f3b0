"""The machine and the versions that a run was made with."""

import contextlib
import os
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGES = (
    *("cvxmec", "cvxpy", "clarabel", "ecos", "scs", "coptpy", "diffcp", "moreau", "mosek", "casadi"),
    *("numba", "numpy", "scipy"),
)


@cache
def machine() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {
        "cpu": _processor(),
        "system": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
    }


def _processor() -> str:
    with contextlib.suppress(OSError):  # read directly where it exists, as cpuinfo takes a second
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    import cpuinfo

    return cpuinfo.get_cpu_info().get("brand_raw", platform.machine())
