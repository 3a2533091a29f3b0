"""Rounding noise in the user's arrays. Scaling would blow it up into a constraint that nobody meant."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

NOISE = 1e-13  # of a number's modulus. It covers e^(jπk) for arrays of several hundred elements.
_SINGLE_NOISE = 1e-6  # the same for a matrix that was worked out in single precision
_SUSPECT = 1e-14  # of an array's largest entry: a few dozen roundings
_FAINTEST = 1e-18  # of that entry. Noise is seldom less, and a capacitance beside a time is.
_ALIKE = 1e-4  # of that entry. Real noise stands apart from all the rest, as unlike units do not.
_NEAR_ONE = 1e3  # sines, cosines and projections, which are where real noise comes from, are within this of 1
_TYPED_DIGITS = 6  # a person types no more, and noise has all sixteen
# What sums of up to 10,000 leave, and a share of it.
_RESIDUE, _SMALLEST_RESIDUE, _RESIDUE_BITS = 1e-11, 1e-9, 12
_LONG = 10  # entries, from which an array of nothing but such values is no coincidence


def cleaned(value: Any) -> Any:
    """The array as it was meant: Hermitian if only noise keeps it from that, and no part of it noise."""
    if is_hermitian(value, _SINGLE_NOISE if _is_single(value) else NOISE):
        value = (value + value.conj().T) / 2
    if not np.iscomplexobj(value):
        return value
    if sp.issparse(value):
        value = sp.csc_array(value, copy=True)
        value.data = cleaned(value.data)
        return value
    value = np.array(value, complex)
    least = NOISE * np.nan_to_num(np.abs(value), posinf=0.0)
    value.real[np.abs(value.real) < least] = value.imag[np.abs(value.imag) < least] = 0.0
    return value


def is_hermitian(value: Any, share: float) -> bool:
    """Each entry counts against the larger of itself and the mean of its two diagonal entries."""
    if np.ndim(value) != 2 or not 0 < value.shape[0] == value.shape[1]:
        return False
    stray, root = sp.coo_array(value - value.conj().T), np.sqrt(np.abs(value.diagonal()))
    if not stray.nnz:
        return True
    own = np.abs((value.tocsr() if sp.issparse(value) else value)[stray.row, stray.col])
    return bool((np.abs(stray.data) <= share * np.maximum(own, root[stray.row] * root[stray.col])).all())


def _is_single(value: Any) -> bool:
    if np.ndim(value) != 2 or sp.issparse(value) or not np.iscomplexobj(value):
        return False
    return np.array_equal(value, value.astype(np.complex64))


class Suspect(NamedTuple):
    """Entries of a real array that may be noise, or values in other units. Nothing can tell for sure."""

    leaf: Any  # the Constant or Parameter
    entry: str  # the first of them, in words
    without: Any  # the array with zeros in their place
    likely: bool  # whether they, and the other entries, have the sizes that noise comes with
    typed: bool  # whether they are all short decimals


def suspect_in(leaf: Any, value: Any) -> Suspect | None:
    entries = sp.coo_array(value) if sp.issparse(value) else None
    sizes = np.abs(value if entries is None else entries.data).ravel()
    if len(sizes) < 2 or sizes.min() > _SUSPECT * (largest := sizes.max()) or np.iscomplexobj(value):
        return None
    tiny = (sizes > 0) & (sizes <= _SUSPECT * largest)
    if largest == np.inf or not tiny.any() or sizes[sizes > _SUSPECT * largest].min() < _ALIKE * largest:
        return None
    first = int(tiny.argmax())
    if entries is None:
        place, without = np.unravel_index(first, value.shape), np.where(tiny.reshape(value.shape), 0, value)
    else:
        place = tuple(axis[first] for axis in entries.coords)
        without = sp.csc_array((entries.data * ~tiny, entries.coords), entries.shape)
    number = np.ravel(value if entries is None else entries.data)[first]
    entry = f"{number:.3g} at [{', '.join(map(str, place))}], beside entries of up to {largest:.3g}"
    typed = all(float(f"{size:.{_TYPED_DIGITS}g}") == size for size in sizes[tiny][:_LONG])
    return Suspect(
        leaf,
        entry,
        without,
        1 / _NEAR_ONE <= largest <= _NEAR_ONE and sizes[tiny].max() > _FAINTEST * largest,
        typed,
    )


def residue_in(value: Any) -> Any:
    """What a cancelled sum left, which is tiny and has few bits, with 0 for the rest. None if nothing is."""
    if not isinstance(value, np.ndarray) or value.size < 2 or np.iscomplexobj(value):
        return None
    sizes = np.abs(value)
    if (
        sizes.min() > _RESIDUE
        or not (tiny := (sizes < _RESIDUE) & (sizes > _RESIDUE * _SMALLEST_RESIDUE)).any()
    ):
        return None
    tiny &= np.ldexp(np.frexp(np.where(tiny, value, 0.0))[0], _RESIDUE_BITS) % 1 == 0
    stands_apart = sizes.max() > 1 / _NEAR_ONE or value.size >= _LONG
    return np.where(tiny, value, 0.0) if tiny.any() and stands_apart else None
