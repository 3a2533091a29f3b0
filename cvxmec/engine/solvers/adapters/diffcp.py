"""diffcp, through CVXPY. It runs SCS."""

from cvxmec.engine.solvers.contract import Adapter, Options


class Diffcp(Adapter):
    package, default_time_limit = "diffcp", 10.0

    def time_limit(self, seconds: float) -> Options:
        return {"time_limit_secs": seconds}


ADAPTER = Diffcp
