"""Spin models that are never stored."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._operators.models.model import model_type
from .._operators.models.pauli import Paulis
from .._operators.models.pauli_terms import accept_terms
from .products import KernelMatrix


class PauliSum(KernelMatrix):
    """A sum of Pauli strings from `pauli_sum`, which is an `A` that is never stored.

    Qubit k is bit k of the row number, and Z is +1 where that bit is 0.

    Examples
    --------
    >>> gpusde.physics.pauli_sum([("ZZ", (k, k + 1), 1) for k in range(29)])
    PauliSum(qubits=30, strings=29, dtype=float64)
    """

    _source: Paulis

    def __init__(self, source: Paulis) -> None:
        self._source = source

    def tosparse(self) -> sp.csr_array:
        """Return the same matrix with all its entries stored.

        Returns
        -------
        scipy.sparse.csr_array
            A new matrix, which for one seed and the same bounds has the model's moments.

        Raises
        ------
        ValueError
            If it would not fit the memory.

        Examples
        --------
        >>> gpusde.physics.pauli_sum([("Z", (1,), 1)]).tosparse().diagonal().tolist()
        [1.0, 1.0, -1.0, -1.0]
        """
        return self._source.tosparse()

    def __repr__(self) -> str:
        return f"PauliSum(qubits={self._source.qubits}, strings={len(self._source.strings.flips)}, dtype={self.dtype})"


def pauli_sum(terms: Any, qubits: int | None = None, *, dtype: DTypeLike | None = None) -> PauliSum:
    """Return a Hamiltonian of spins or qubits, from its Pauli strings, without storing it.

    Qubit k is bit k of the row number, as in Qiskit. OpenFermion's own matrices number the bits from the other end.

    Parameters
    ----------
    terms : list, SparsePauliOp or QubitOperator
        A list of (letters, qubits, coefficient), such as ``("XX", (0, 1), 0.5)``, or an operator of Qiskit or
        OpenFermion. The letters are I, X, Y and Z, and stand for Pauli matrices, which are twice the spins.
    qubits : int, optional
        The number of qubits. By default it is the operator's own, or else reaches to the highest that a term names.
    dtype : dtype, optional
        The type of the entries, and so the default precision of a run. By default it is float64, or complex128 if
        a string has an odd number of Y.

    Returns
    -------
    PauliSum
        An `A` for every function. A run that cannot fit the memory is refused, with the size that would.

    Raises
    ------
    TypeError
        If a term does not have that form.
    ValueError
        If a letter is unknown, a qubit is out of range or named twice in a term, or the sum is not Hermitian.

    Examples
    --------
    >>> dimer = gpusde.physics.pauli_sum([(2 * letter, (0, 1), 0.25) for letter in "XYZ"])
    >>> gpusde.estimate(dimer).count(0, 1)
    3.0
    """
    strings, count = accept_terms(terms, qubits)
    entries = model_type(dtype, strings.values.dtype.kind == "c", float(np.abs(strings.values).max(initial=0)))
    return PauliSum(Paulis(n=2**count, dtype=entries, strings=strings))
