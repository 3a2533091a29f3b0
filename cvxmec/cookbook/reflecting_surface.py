"""A reflecting surface helps an access point to power the weakest of its users.

With v the elements' phases and a last entry for the direct path, user k harvests θP |a_k v|². Dropping the
rank of V = vvᴴ leaves a semidefinite program, whose proved bound holds for all phases. Random draws from V
recover some.
"""

import cvxpy as cp
import numpy as np

import cvxmec

WATTS = 0.3 * 5.0  # the harvesters' efficiency times the power that is beamed


def paths(seed: int = 0, elements: int = 16, users: int = 3) -> np.ndarray:
    """Each user's amplitudes through each element, and then directly."""
    rng = np.random.default_rng(seed)

    def fading(*shape: int) -> np.ndarray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    return np.hstack([3e-2 * fading(elements) * 1e-2 * fading(users, elements), 1e-3 * fading(users, 1)])


def relaxation(a: np.ndarray) -> cp.Problem:
    V = cp.Variable((a.shape[1],) * 2, hermitian=True, name="V")
    harvested = [WATTS * cp.real(cp.trace(np.outer(own.conj(), own) @ V)) for own in a]
    return cp.Problem(cp.Maximize(cp.min(cp.hstack(harvested))), [V >> 0, cp.diag(V) == 1])


def recover(a: np.ndarray, V: np.ndarray, draws: int = 2000) -> tuple[np.ndarray, float]:
    """The best phases of those drawn, in radians, and the power of the weakest user with them."""
    values, vectors = np.linalg.eigh(V)
    noise = np.random.default_rng(0).normal(size=(2, len(V), draws))
    phases = np.angle(vectors * np.sqrt(values.clip(0)) @ (noise[0] + 1j * noise[1]))
    weakest = WATTS * (np.abs(a @ np.exp(1j * phases)) ** 2).min(axis=0)
    best = phases[:, weakest.argmax()]
    return (best[:-1] - best[-1]) % (2 * np.pi), float(weakest.max())


def build(seed: int = 0, elements: int = 16) -> cp.Problem:
    return relaxation(paths(seed, elements))


if __name__ == "__main__":
    problem = build()
    print(solution := cvxmec.solve(problem))
    angles, watts = recover(paths(), problem.var_dict["V"].value)
    print("Phases in degrees:", np.degrees(angles).round())
    print(
        f"They give the weakest user {watts:.3e} W, {1 - watts / solution.bound:.2%} under the proved bound."
    )
