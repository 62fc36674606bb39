"""From a user's terms to Pauli strings. Qiskit's and OpenFermion's operators are known by their attributes."""

import cmath
import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._base.checks import whole_number
from .pauli import Strings

MAX_QUBITS = 62  # row numbers are signed 64-bit integers
_LETTERS = {"I": (0, 0), "X": (1, 0), "Y": (1, 1), "Z": (0, 1)}
"""Whether each letter flips its qubit, and whether it gives a sign."""
_TOLERATED_ASYMMETRY = 3e-6  # the imaginary share of a coefficient that single precision or text may have left
_ROUNDING = 1e-13  # an imaginary part below this share of the largest coefficient is what is left of a cancellation
_EXAMPLE = "('XX', (0, 1), 0.5)"


def accept_terms(terms: Any, qubits: Any) -> tuple[Strings, int]:
    """Return the strings of a Hermitian sum and its number of qubits, or refuse the terms with the cause."""
    listed, declared = _listed(terms)
    if qubits is not None:
        qubits = whole_number("qubits", qubits)
        if declared is not None and qubits < declared:
            raise ValueError(f"qubits={qubits} contradicts the operator, which has {declared}")
    qubits = qubits or declared

    sums: dict[tuple[int, int], complex] = defaultdict(complex)
    needed = 0
    for number, term in enumerate(listed):
        letters, places, coefficient = _checked(number, term, min(qubits or MAX_QUBITS, MAX_QUBITS))
        flips, phases = (
            sum(_LETTERS[each][kind] << at for each, at in zip(letters, places, strict=True)) for kind in (0, 1)
        )
        sums[flips, phases] += coefficient
        needed = max([needed, *(at + 1 for at in places)])
    qubits = qubits or needed
    if not qubits:
        raise ValueError("no term names a qubit, so pass their number as qubits=")
    if qubits > MAX_QUBITS:
        raise ValueError(f"there can be at most {MAX_QUBITS} qubits, not {qubits}, and each doubles the memory")
    return _strings(sums), qubits


def _listed(terms: Any) -> tuple[Iterable[Any], int | None]:
    """Return the terms as (letters, qubits, coefficient), and the number of qubits if the operator states one."""
    if hasattr(terms, "to_sparse_list") and hasattr(terms, "paulis"):  # Qiskit's SparsePauliOp
        return terms.to_sparse_list(), terms.num_qubits
    if isinstance(getattr(terms, "terms", None), Mapping):  # OpenFermion's operators
        all_factors = (factor for factors in terms.terms for factor in factors)
        if not all(isinstance(factor, tuple) and factor[-1] in _LETTERS for factor in all_factors):
            raise TypeError(f"a {type(terms).__name__} is no sum of Pauli strings; transform it, as with jordan_wigner")
        return [
            ("".join(letter for _, letter in factors), [at for at, _ in factors], coefficient)
            for factors, coefficient in terms.terms.items()
        ], None
    if not isinstance(terms, Iterable) or isinstance(terms, str | Mapping):
        raise TypeError(
            f"terms must be a list such as [{_EXAMPLE}], Qiskit's SparsePauliOp or OpenFermion's QubitOperator, "
            f"not a {type(terms).__name__}"
        )
    return terms, None


def _checked(number: int, term: Any, qubits: int) -> tuple[str, list[int], complex]:
    """Return one term's letters, qubits and coefficient."""
    name = f"term {number}, {term!r:.80},"
    if not isinstance(term, tuple | list) or len(term) != 3 or not isinstance(term[0], str):
        raise TypeError(f"{name} must be letters, their qubits and a coefficient, such as {_EXAMPLE}")
    letters, given, coefficient = term
    places = list(given) if isinstance(given, Iterable) else [given]
    if unknown := [letter for letter in letters if letter not in _LETTERS]:
        raise ValueError(f"{name} has the letter {unknown[0]!r}; the Pauli letters are I, X, Y and Z")
    if not all(isinstance(at, numbers.Integral) and not isinstance(at, bool) for at in places):
        raise TypeError(f"{name} must number its qubits with integers")
    if len(places) != len(letters):
        raise ValueError(f"{name} has {len(letters)} letters for {len(places)} qubits")
    if outside := [at for at in places if not 0 <= at < qubits]:
        raise ValueError(f"{name} names qubit {outside[0]}, which is out of the range 0..{qubits - 1}")
    if len(set(places)) < len(places):
        raise ValueError(f"{name} names a qubit twice; multiply its letters into one")
    try:
        value = complex(coefficient + 0)  # the sum refuses text, which `complex` would parse
    except (TypeError, RuntimeError):
        raise TypeError(f"{name} must have a number as its coefficient; bind any parameters first") from None
    if not cmath.isfinite(value):
        raise ValueError(f"{name} has a coefficient that is NaN or inf")
    return letters, list(map(int, places)), value


def _strings(sums: dict[tuple[int, int], complex]) -> Strings:
    """Return the strings that do not cancel, and refuse one whose coefficient is not real."""
    noise = _ROUNDING * max(map(abs, sums.values()), default=0)
    for (flips, phases), value in sums.items():
        if abs(value.imag) > _TOLERATED_ASYMMETRY * abs(value) + noise:
            raise ValueError(
                f"the sum is not Hermitian: the coefficients of {_spelled(flips, phases)} add up to {value:.8g}, "
                "which must be real"
            )
    kept = sorted(masks for masks, value in sums.items() if value.real)
    all_flips, all_phases = np.array(kept, np.int64).reshape(-1, 2).T.copy()
    powers = np.array([1, -1j, -1, 1j])[np.bitwise_count(all_flips & all_phases) % 4]
    values = np.array([sums[masks].real for masks in kept]) * powers
    return Strings(all_flips, all_phases, values if values.imag.any() else values.real.copy())


def _spelled(flips: int, phases: int) -> str:
    """Return a string as text, such as "X0 Z3"."""
    letters = {bits: letter for letter, bits in _LETTERS.items()}
    used = [at for at in range(MAX_QUBITS) if (flips | phases) >> at & 1]
    return " ".join(f"{letters[flips >> at & 1, phases >> at & 1]}{at}" for at in used) or "the identity"
