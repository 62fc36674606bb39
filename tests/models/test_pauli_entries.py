"""A Pauli sum's matrix, against Kronecker products and against Qiskit's and OpenFermion's own."""

import numpy as np
import pytest

import gpusde
from gpusde.physics import pauli_sum

from ..support import imported, spectrum
from ..support.models import heisenberg_terms, kronecker_sum, random_terms


@pytest.mark.parametrize("seed", range(24))
def test_the_stored_matrix_is_the_sum_of_kronecker_products(seed):
    qubits = 1 + seed % 7
    terms = random_terms(seed, qubits, is_complex=seed % 3 == 0)
    truth = kronecker_sum(terms, qubits)
    model = pauli_sum(iter(terms), qubits)
    assert abs(model.tosparse() - truth).max() < 1e-13
    assert (model.shape, model.dtype) == (truth.shape, complex if abs(truth.imag).max() else float)


def test_the_heisenberg_ring_has_the_ground_state_of_bethes_ansatz():
    assert spectrum(pauli_sum(heisenberg_terms(6)).tosparse())[0] == pytest.approx(-2 * (2 + 13**0.5))


def test_terms_that_are_hermitian_only_together():
    hop = [("XX", (0, 1), 1), ("XY", (0, 1), 1j), ("YX", (0, 1), -1j), ("YY", (0, 1), 1)]
    both = hop + [(letters[::-1], places[::-1], np.conj(value)) for letters, places, value in hop]
    assert pauli_sum(both).tosparse().toarray() == pytest.approx(4 * np.fliplr(np.diag([0, 1, 1, 0])))


def test_qiskits_operator_gives_qiskits_matrix():
    info = imported("qiskit.quantum_info")
    operator = info.SparsePauliOp(["IXYZI", "IZZII", "IIIII", "-IYYIX", "IZZII"], [0.5, -1, 2, 0.25, 3])
    assert abs(pauli_sum(operator).tosparse() - operator.to_matrix(sparse=True)).max() < 1e-14
    with pytest.raises(ValueError, match="qubits=4 contradicts"):
        pauli_sum(operator, 4)
    with pytest.raises(ValueError, match="not Hermitian"):
        pauli_sum(1j * operator)
    with pytest.raises(TypeError, match="bind any parameters"):
        pauli_sum(info.SparsePauliOp(["X"], np.array([imported("qiskit.circuit").Parameter("t")])))


@pytest.mark.filterwarnings("ignore:::(openfermion|cirq|pyparsing|matplotlib)")
def test_openfermions_operator_gives_its_matrix_with_the_bits_reversed():
    openfermion = imported("openfermion")
    hubbard = openfermion.fermi_hubbard(3, 1, 1j + 1, 4, chemical_potential=0.3)
    operator = openfermion.jordan_wigner(hubbard)
    order = np.arange(64).reshape([2] * 6).T.ravel()
    theirs = openfermion.get_sparse_operator(hubbard).toarray()[np.ix_(order, order)]
    assert pauli_sum(operator).tosparse().toarray() == pytest.approx(theirs)
    with pytest.raises(TypeError, match=r"FermionOperator.*jordan_wigner"):
        pauli_sum(hubbard)
    with pytest.raises(TypeError, match=r"MajoranaOperator.*jordan_wigner"):
        pauli_sum(openfermion.get_majorana_operator(hubbard))
    with pytest.raises(TypeError, match="QuadOperator"):
        pauli_sum(openfermion.QuadOperator("q0 p1"))
    with pytest.raises(TypeError, match="pauli_sum"):
        gpusde.moments(operator)


@pytest.mark.parametrize(
    ("terms", "qubits", "kind", "cause"),
    [
        ([("XA", (0, 1), 1)], None, ValueError, "term 0.*letter 'A'"),
        ([("Z", (0,), 1), ("xx", (0, 1), 1)], None, ValueError, "term 1.*letter 'x'"),
        ([("XX", (0,), 1)], None, ValueError, "2 letters for 1 qubits"),
        ([("XY", (1, 1), 1)], None, ValueError, "qubit twice"),
        ([("X", (-1,), 1)], None, ValueError, "qubit -1.*out of the range"),
        ([("X", (4,), 1)], 4, ValueError, r"qubit 4.*0\.\.3"),
        ([("X", (70,), 1)], None, ValueError, "qubit 70"),
        ([("X", (0,), 1)], 70, ValueError, "at most 62"),
        ([("X", (0,), 1)], 2.0, TypeError, "integer"),
        ([("X", (0.0,), 1)], None, TypeError, "integers"),
        ([("X", (0,), "1")], None, TypeError, "number as its coefficient"),
        ([("X", (0,), np.nan)], None, ValueError, "NaN"),
        ([("XZ", (0, 3), 1j)], None, ValueError, "not Hermitian.*X0 Z3"),
        ([("XX", 0.5)], None, TypeError, "letters, their qubits and a coefficient"),
        ({"XX": 0.5}, None, TypeError, "must be a list"),
        ([], None, ValueError, "qubits="),
    ],
)
def test_bad_terms_get_their_cause(terms, qubits, kind, cause):
    with pytest.raises(kind, match=cause):
        pauli_sum(terms, qubits)
