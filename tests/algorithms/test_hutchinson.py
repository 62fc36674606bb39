"""The moments, against dense eigenvalues and across backends."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde._backends.engine import Engine
from gpusde._backends.hashing import word

from ..support import DTYPES, hermitian, spectrum, tolerance, true_moments, with_index


@pytest.mark.parametrize("index", ["int32", "int64"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_exact_trace_gives_the_moments_of_the_eigenvalues(compiled, dtype, index):
    A = hermitian(37, dtype, index)
    m = gpusde.moments(A, degree=13, probes=50, bounds=(-9, 8), backend=compiled)
    assert (m.probes, m.degree, m.n, m.backend, m.dtype) == (37, 13, 37, compiled, dtype)
    assert m.values == pytest.approx(true_moments(spectrum(A), m.bounds, 13), abs=tolerance(dtype))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_dense_exact_trace(backend, dtype, order):
    A = hermitian(70, dtype).toarray(order)
    m = gpusde.moments(A, degree=10, probes=70, backend=backend)
    assert m.values == pytest.approx(true_moments(spectrum(A), m.bounds, 10), abs=tolerance(dtype))


@pytest.mark.parametrize(
    ("n", "probes", "degree", "per_row"),
    [(2, 1, 1, 2), (33, 3, 2, 2), (257, 1, 7, 40), (301, 5, 24, 9), (130, 17, 41, 70), (99, 70, 5, 4)],
)
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_backends_agree_probe_by_probe(compiled, dtype, n, probes, degree, per_row):
    A = hermitian(n, dtype, per_row=per_row)
    edge = 1.01 * np.abs(spectrum(A)).max()
    options = {"degree": degree, "probes": probes, "seed": 5, "bounds": (-edge, edge)}
    ours, reference = (gpusde.moments(A, backend=name, **options) for name in (compiled, "numpy"))
    assert ours.samples.shape == (probes, degree + 1)
    assert np.abs(ours.samples - reference.samples).max() < 1e-11


@pytest.mark.parametrize("seed", range(4))
def test_estimated_bounds_are_the_same_everywhere_and_tight(backend, seed):
    A = hermitian(150, "complex128" if seed % 2 else "float64", seed=seed)
    ours, reference = (gpusde.moments(A, degree=9, seed=1, backend=name) for name in (backend, "numpy"))
    values = spectrum(A)
    assert ours.bounds == reference.bounds
    assert ours.bounds[0] < values[0] < values[-1] < ours.bounds[1]
    assert np.ptp(ours.bounds) < 1.02 * np.ptp(values)
    assert np.abs(ours.values - reference.values).max() < 1e-11


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
@pytest.mark.parametrize("probes", [1, 11])
def test_hub_rows(compiled, dtype, probes):
    """Hubs first, last and side by side, with lengths about the kernels' own threshold."""
    n, rng = 3001, np.random.default_rng(0)
    hubs = {0: n - 1, 1: 1021, 2: 1022, 3: 2046, 1500: 1100, n - 1: 2500}
    rows = np.repeat(list(hubs), list(hubs.values()))
    columns = np.concatenate([rng.permutation(n)[:count] for count in hubs.values()])
    A = sp.csr_array((np.exp(1j * rng.random(len(rows))), (rows, columns)), shape=(n, n))
    A = A + A.conj().T
    A = with_index((A if "complex" in dtype else A.real).astype(dtype), "int32")
    options = {"degree": 41, "probes": probes, "seed": 0, "bounds": (-110, 110)}
    ours, reference = (gpusde.moments(A, backend=compiled, **options), gpusde.moments(A, backend="numpy", **options))
    assert np.abs(ours.samples - reference.samples).max() < tolerance(dtype)


def test_each_sample_is_the_quadratic_form_of_a_sign_vector():
    A, seen = hermitian(40).toarray(), []
    operator = gpusde.Operator(lambda X: seen.append(X) or A @ X, 40)
    m = gpusde.moments(operator, degree=7, probes=6, bounds=(-8, 8), seed=3)
    blocks = [X for X in seen if X.shape[1] == 6]
    assert len(blocks) == 4, "two moments from each product"
    assert set(np.unique(blocks[0])) == {-1, 1}
    values, vectors = np.linalg.eigh(A)
    truth = (vectors.T @ blocks[0]).T ** 2 @ np.cos(np.outer(np.arccos(values / 8), np.arange(8))) / 40
    assert m.samples == pytest.approx(truth, abs=1e-12)


def test_the_hash_is_splitmix64():
    first = word(np.uint64(1234567), np.arange(2, dtype=np.uint64))
    assert first.tolist() == [6457827717110365317, 3203168211198807973]


def test_probes_are_unbiased_and_have_hutchinsons_variance():
    A = hermitian(3000, per_row=6) / 12
    samples = gpusde.moments(A, degree=1, probes=2000, bounds=(-1, 1), seed=0).samples[:, 1]
    variance = 2 * ((A.data**2).sum() - (A.diagonal() ** 2).sum()) / 3000**2
    assert abs(samples.mean() - A.diagonal().mean()) < 4 * np.sqrt(variance / 2000)
    assert samples.var() == pytest.approx(variance, rel=0.12)


def test_seeds():
    A = hermitian(60)
    first, second = gpusde.moments(A, degree=6), gpusde.moments(A, degree=6)
    assert not np.array_equal(first.values, second.values)
    assert np.array_equal(gpusde.moments(A, degree=6, seed=first.seed).samples, first.samples)
    drawn = gpusde.moments(A, degree=6, seed=np.random.default_rng(4))
    assert drawn.seed == gpusde.moments(A, degree=6, seed=np.random.default_rng(4)).seed
    assert gpusde.moments(A, degree=6, seed=2**200).seed == 2**200


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_the_block_narrows_to_fit_memory(name, monkeypatch):
    A, options = hermitian(500), {"degree": 8, "seed": 0, "backend": name, "bounds": (-9, 9)}
    wide, widths, panels = gpusde.moments(A, **options), [], Engine.coefficients
    monkeypatch.setattr(
        Engine, "coefficients", lambda self, X, *rest: widths.append(X.shape[1]) or panels(self, X, *rest)
    )
    monkeypatch.setattr(Engine, "free_memory", lambda self: 500 * 8 * 10)
    assert np.abs(gpusde.moments(A, **options).samples - wide.samples).max() < 1e-13
    assert 1 < max(widths) <= 4
    monkeypatch.setattr(Engine, "free_memory", lambda self: 100)
    with pytest.raises(MemoryError, match=r"even one probe needs [\d.]+ KiB"):
        gpusde.moments(A, **options)


def test_an_operator_that_runs_out_of_memory_gets_narrower_blocks():
    A = hermitian(50)

    def frugal(X):
        if X.shape[1] > 3:
            raise MemoryError
        return A @ X

    ours, reference = (gpusde.moments(M, degree=8, seed=0) for M in (gpusde.Operator(frugal, 50), A))
    assert np.abs(ours.samples - reference.samples).max() < 1e-13


@pytest.mark.parametrize("change", [{"probes": 21}, {"degree": 15}, {"degree": 12, "probes": 7}, {"probes": 90}, {}])
def test_refined_equals_one_shot(backend, change):
    A, options = hermitian(80), {"degree": 9, "probes": 5, "seed": 2, "backend": backend}
    refined = gpusde.moments(A, **options).refine(A, backend=backend, **change)
    direct = gpusde.moments(A, **options | change)
    assert refined.bounds == direct.bounds
    assert np.abs(refined.samples - direct.samples).max() < 1e-13


def test_more_probes_cost_only_the_new_ones_and_keep_lanczos():
    A, columns = hermitian(80), []
    operator = gpusde.Operator(lambda X: columns.append(X.shape[1]) or A @ X, 80)
    options = {"degree": 20, "bounds": (-9, 9), "seed": 0, "method": "slq"}
    first = gpusde.estimate(A, probes=10, **options).moments
    refined = first.refine(operator, probes=13)
    assert [count for count in columns if count > 1] == [3] * 10
    assert gpusde.wasserstein(refined.density("slq"), gpusde.estimate(A, probes=13, **options)) < 1e-10


@pytest.mark.parametrize("shift", [0, 1e6])
def test_refine_refuses_a_different_matrix(shift):
    A = hermitian(400) + shift * sp.eye_array(400)
    m = gpusde.moments(A, degree=6, probes=2)
    nudged, order = A.tolil(), np.random.default_rng(0).permutation(400)
    nudged[3, 9] = nudged[9, 3] = 0.01
    for other in (
        nudged,
        A[order][:, order],
        1.001 * A,
        hermitian(401),
        A * 1.0 + 1j * (sp.triu(A, 1) - sp.tril(A, -1)),
    ):
        with pytest.raises(ValueError, match="different matrix"):
            m.refine(other, probes=4)
    assert m.refine(A.toarray(), probes=4).probes == 4
    with pytest.raises(ValueError, match="cannot lower"):
        m.refine(A, degree=5)


def test_progress_goes_to_stderr_only_when_asked(capsys):
    gpusde.moments(hermitian(30), degree=6, probes=4)
    assert capsys.readouterr() == ("", "")
    gpusde.moments(hermitian(30), degree=6, probes=4, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "12/12" in err
