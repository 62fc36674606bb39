"""Hessians from PyTorch and JAX, and products in their precisions. Both libraries are the real ones."""

import copy
import re

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigsh

import gpusde
from gpusde import gallery, ml
from gpusde._hessians import columns

from ..support import imported, spectrum
from .truth import dense

pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")  # within its forward mode
LEVELS = np.append(np.linspace(-0.3, 0.6, 198), [2.0, 3.0])
A = gallery.planted(LEVELS).matrix


@pytest.fixture
def small(torch):
    """A model with frozen, unused and tied parameters, dropout and batch norm; and 23 samples."""
    nn = torch.nn
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(3, 3), nn.BatchNorm1d(3), nn.Tanh(), nn.Dropout(), nn.Linear(3, 3)).double()
    model[4].weight = model[0].weight
    model[0].bias.requires_grad_(False)
    model.register_parameter("unused", nn.Parameter(torch.ones(2, dtype=torch.float64)))
    data = torch.randn(23, 3, dtype=torch.float64), torch.randint(3, (23,))
    model(data[0]).sum().backward()
    model[2].eval()
    return model, data


def test_awkward_parameters_and_unequal_batches(torch, models, small):
    (model, data), functional = small, torch.nn.functional
    loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(*data), 10, shuffle=True)
    losses = [
        models.LOSS,
        torch.nn.CrossEntropyLoss(torch.tensor([1, 5, 2.0]).double(), ignore_index=2),
        torch.nn.CrossEntropyLoss(reduction="sum"),
        lambda outputs, targets: functional.cross_entropy(outputs, targets, reduction="sum"),
        functional.cross_entropy,
    ]
    for loss in losses:
        truth = models.dense_hessian(copy.deepcopy(model).eval(), data, loss)
        for given in data, loader, iter(loader), [tuple(part.numpy() for part in data)]:
            assert dense(ml.torch_hessian(model, loss, given)) == pytest.approx(truth, abs=1e-12)
    assert len(truth) == 2 + 9 + 6 + 3
    with torch.no_grad():
        rho = gpusde.estimate(ml.torch_hessian(model, loss, data, block=3), method="exact")
    assert rho.eigenvalues() == pytest.approx(spectrum(truth), abs=1e-12)


def test_the_model_is_left_as_it_was(torch, models, small):
    model, data = small

    def state():
        tensors = [*model.state_dict().values(), *(each.grad for each in model.parameters() if each.grad is not None)]
        return [each.tolist() for each in tensors], [each.training for each in model.modules()]

    before = state()
    gpusde.moments(ml.torch_hessian(model, models.LOSS, data), degree=4, probes=2)
    assert state() == before
    with pytest.raises(ValueError, match="one number"):
        gpusde.moments(ml.torch_hessian(model, torch.nn.CrossEntropyLoss(reduction="none"), data))
    assert state() == before


def test_gauss_newton(torch, small):
    model, (inputs, _) = small
    own = {name: each.detach() for name, each in model.eval().named_parameters() if each.requires_grad}
    parts = torch.func.jacrev(lambda weights: torch.func.functional_call(model, weights, inputs))(own)
    J = torch.cat([part.reshape(69, -1) for part in parts.values()], dim=1).numpy()
    H = ml.torch_hessian(model, torch.nn.MSELoss(), (inputs, inputs), kind="gauss-newton")
    assert dense(H) == pytest.approx(2 * J.T @ J / 69, abs=1e-12)


def test_attention_recurrence_and_named_inputs(torch):
    nn = torch.nn

    class Model(nn.Module):
        def __init__(self):
            super().__init__()
            self.words, self.memory = nn.Embedding(5, 4), nn.LSTM(4, 4, batch_first=True)
            self.attention = nn.TransformerEncoderLayer(4, 2, 4, activation="gelu", batch_first=True)

        def forward(self, words, scale):
            return scale * self.attention(self.memory(self.words(words))[0]).mean(dim=1)

    torch.manual_seed(0)
    model, words, targets = Model().eval(), torch.randint(5, (6, 3)), torch.randn(6, 4)
    H = ml.torch_hessian(model, nn.MSELoss(), ({"words": words, "scale": 2.0}, targets))
    start, V = nn.utils.parameters_to_vector(model.parameters()).double().detach(), torch.randn(H.shape[0], 2).double()
    products = H @ V

    def gradient(point):
        twin = copy.deepcopy(model).double()
        nn.utils.vector_to_parameters(point, twin.parameters())
        loss = nn.MSELoss()(twin(words, 2.0), targets.double())
        return nn.utils.parameters_to_vector(torch.autograd.grad(loss, list(twin.parameters())))

    truth = (gradient(start + 1e-6 * V[:, 1]) - gradient(start - 1e-6 * V[:, 1])).numpy() / 2e-6
    assert products[:, 1] == pytest.approx(truth, abs=1e-4 * np.abs(truth).max())


@pytest.mark.parametrize("name", ["MLP", "CNN"])
def test_the_top_eigenvalues_of_trained_networks(models, name):
    data = models.digits(32)
    model = models.trained(name, data, steps=20)
    rho = gpusde.estimate(ml.torch_hessian(model, models.LOSS, data), probes=2, degree=32, seed=0)
    H = ml.torch_hessian(model.double(), models.LOSS, data)
    truth = np.sort(eigsh(LinearOperator(H.shape, H.matmat, dtype=float), 3, which="LA", tol=1e-8)[0])
    assert rho.outliers[-3:] == pytest.approx(truth, rel=2e-5)
    assert rho.eigenvalues()[-3:] == pytest.approx(truth, rel=2e-5)
    wrapped = gpusde.Operator(ml.torch_hessian(model.float(), models.LOSS, data).matmat, H.shape[0])
    assert gpusde.moments(wrapped, degree=2, probes=1, bounds=(-99, 99)).dtype == "float64", "it is not refused"


def test_a_model_in_half_precision(torch, models, small):
    model, data = small
    truth = spectrum(models.dense_hessian(model.eval(), data))
    rho = gpusde.estimate(ml.torch_hessian(model.bfloat16(), models.LOSS, data), probes=20, seed=0)
    assert gpusde.wasserstein(rho, truth) <= rho.error_bound < 0.1 * np.ptp(truth)


def test_the_ends_from_mini_batches_are_not_passed_off_as_known(torch, models):
    inputs, targets = data = models.digits(256)
    model = models.trained("MLP", data, steps=20)

    def matmat(X):
        chosen = torch.randperm(256)[:64]
        return ml.torch_hessian(model, models.LOSS, (inputs[chosen], targets[chosen])) @ X

    with pytest.raises(ValueError, match=r"products are random: use gpusde.Operator"):
        gpusde.estimate(gpusde.Operator(matmat, 3010))
    rho = gpusde.estimate(gpusde.Operator(matmat, 3010, exact=False), degree=24, seed=0)
    with pytest.warns(UserWarning, match=r"ends of this list are not resolved.*use exact products"):
        rho.eigenvalues()
    exact = gpusde.estimate(ml.torch_hessian(model, models.LOSS, data), degree=96, probes=4, seed=0)
    low, high = rho.quantile_interval(0)
    assert low <= exact.bounds[0] < exact.eigenvalues()[0] <= high


def test_torch_refusals(torch, models, small):
    model, data = small
    samples = torch.utils.data.TensorDataset(*data)
    calls = {
        "DataLoader": lambda: ml.torch_hessian(model, models.LOSS, samples),
        "turn one of them off": lambda: ml.torch_hessian(
            model, models.LOSS, torch.utils.data.DataLoader(samples, 10, shuffle=True, drop_last=True)
        ),
        "a pair": lambda: ml.torch_hessian(model, models.LOSS, data[0]),
        "each batch": lambda: gpusde.moments(ml.torch_hessian(model, models.LOSS, [data[0]])),
        "no sample": lambda: gpusde.moments(ml.torch_hessian(model, models.LOSS, [])),
        "such as torch.nn.MSELoss": lambda: ml.torch_hessian(model, torch.nn.MSELoss, data),
        "kind must be": lambda: ml.torch_hessian(model, models.LOSS, data, kind="fisher"),
        "ml.torch_hessian": lambda: gpusde.estimate(model),
        "requires_grad_": lambda: ml.torch_hessian(copy.deepcopy(model).requires_grad_(False), models.LOSS, data),
    }
    for cause, call in calls.items():
        with pytest.raises((ValueError, TypeError), match=cause):
            call()


@pytest.mark.parametrize("name", ["bfloat16", "float16", "float32"])
def test_products_in_a_low_precision(torch, name):
    dtype = getattr(torch, name)
    B, bounds = torch.tensor(A).to(dtype), []
    for options in {}, {"dtype": dtype}, {"exact": False}:
        operator = gpusde.Operator(lambda X: B @ torch.from_numpy(X).to(dtype), 200, **options)
        rho = gpusde.estimate(operator, degree=48, probes=200 if options.get("exact", True) else 32, seed=0)
        assert gpusde.wasserstein(rho, LEVELS) <= rho.error_bound < 0.25
        bounds.append(rho.quantile_interval(1))
    assert all(low <= 3 <= high for low, high in bounds)
    assert 0.1 < np.ptp(bounds[0]) / (3 * torch.finfo(dtype).eps) < 200, "the interval follows the precision"
    assert gpusde.moments(A, degree=2, dtype=torch.float32).dtype == "float32"


def test_tf32_and_what_is_not_rounding():
    def rounded(values):
        return ((values.astype("f4").view("u4") + 0x1000) & 0xFFFFE000).view("f4")

    rho = gpusde.estimate(gpusde.Operator(lambda X: rounded(A) @ rounded(X), 200, dtype="float32"), seed=0)
    assert gpusde.wasserstein(rho, LEVELS) <= rho.error_bound < 0.1
    assert rho.outliers == pytest.approx([2, 3], abs=2e-3)
    with pytest.raises(ValueError, match="below the rounding errors"):
        gpusde.estimate(gpusde.Operator(lambda X: rounded(A) @ rounded(X), 200), eps=5e-4, method="kpm")
    lopsided = rounded(A + 0.05 * np.triu(A))
    with pytest.raises(ValueError, match="not Hermitian"):
        gpusde.estimate(gpusde.Operator(lambda X: lopsided @ rounded(X), 200))
    with pytest.raises(ValueError, match="not even linear"):
        gpusde.estimate(gpusde.Operator(lambda X: X * X, 200))


def test_a_narrow_bulk_survives_half_precision(torch):
    levels = np.append(np.random.default_rng(0).normal(0, 0.01, 395), [1, 1.2, 1.5, 2, 2.4])
    B = torch.tensor(gallery.planted(levels).matrix).bfloat16()
    rho = gpusde.estimate(gpusde.Operator(lambda X: B @ torch.from_numpy(X).bfloat16(), 400), seed=0)
    assert gpusde.wasserstein(rho, levels) < 0.002
    assert rho.outliers == pytest.approx(levels[-5:], abs=0.01)


def test_block_limits_the_columns():
    widths = []
    operator = gpusde.Operator(lambda X: widths.append(X.shape[1]) or A @ X, 200, block=3)
    options = {"degree": 8, "seed": 0}
    assert gpusde.moments(operator, **options).samples == pytest.approx(gpusde.moments(A, **options).samples)
    assert gpusde.local(operator, range(9)).moments == pytest.approx(gpusde.local(A, range(9)).moments)
    assert max(widths) == 3


def test_jax_hessians(jax):
    jnp, rng = jax.numpy, np.random.default_rng(0)
    inputs, params = rng.standard_normal((9, 4)), {"w": rng.standard_normal((4, 6)), "b": [np.ones(6), np.ones(2)]}

    def loss(params):
        return jnp.mean(jnp.tanh(inputs @ params["w"] + params["b"][0]) ** 2)

    point, unravel = imported("jax.flatten_util").ravel_pytree(params)
    truth = np.asarray(jax.hessian(lambda flat: loss(unravel(flat)))(point))
    for function in loss, lambda params: loss(params) if params["b"][1][0] > 0 else 0:
        assert dense(ml.jax_hessian(function, params, block=16)) == pytest.approx(truth, abs=1e-5)
    rho = gpusde.estimate(ml.jax_hessian(loss, params), seed=0)
    assert rho.outliers[-3:] == pytest.approx(spectrum(truth)[-3:], rel=1e-4)
    with pytest.raises(TypeError, match=r"params\['steps'\] is not of real numbers"):
        ml.jax_hessian(loss, params | {"steps": 3})
    with pytest.raises(ValueError, match="one number"):
        ml.jax_hessian(lambda params: params["w"], params)


def test_jax_arrays(jax):
    from jax.experimental import sparse

    jnp, M = jax.numpy, gallery.lattice((50,), disorder=1).matrix.toarray()
    half = jnp.asarray(M, jnp.bfloat16)
    truth, padded = spectrum(np.asarray(half, float)), sparse.BCOO.fromdense(half, nse=200)
    for form in half, np.asarray(half), padded, sparse.BCSR.fromdense(half.astype(jnp.float32)):
        assert gpusde.estimate(form).eigenvalues() == pytest.approx(truth, abs=1e-12)
    rho = gpusde.estimate(gpusde.Operator(lambda X: half @ jnp.asarray(X, half.dtype), 50, dtype=jnp.bfloat16), seed=0)
    assert gpusde.wasserstein(rho, truth) <= rho.error_bound
    assert gpusde.moments(M, degree=2, dtype=jnp.float32).dtype == "float32"


@pytest.mark.parametrize(
    "ask", [gpusde.logdet, lambda K: gpusde.trace(K, np.log), lambda K: gpusde.diagonal(K, np.log)]
)
def test_a_tensor_that_expects_a_gradient_is_told_that_none_flows(ask, torch):
    K = torch.diag(torch.tensor([1.0, 2.0], dtype=torch.float64)).requires_grad_()
    with pytest.warns(UserWarning, match=r"none flows.*detach"):
        ask(K)
    assert np.sum(ask(K.detach()).value) == pytest.approx(np.log(2))
    with torch.no_grad():
        assert np.sum(ask(K).value) == pytest.approx(np.log(2))


@pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta", "ignore:ComplexHalf support is experimental")
def test_tensors_of_every_layout(torch):
    class OnApplesGPU(torch.Tensor):
        def __dlpack_device__(self):
            return 8, 0

    M = torch.tensor([[2, 1, 0, 0], [1, 0, 0, 3], [0, 0, 0, 0], [0, 3, 0, 1.0]])
    forms = M.to_sparse_bsr((2, 2)), M.to_sparse_bsc((2, 2)), M.to_sparse(1), M.chalf(), M.as_subclass(OnApplesGPU)
    for form in forms:
        assert gpusde.estimate(form).eigenvalues() == pytest.approx(spectrum(M.double().numpy()), abs=1e-12)
    with pytest.raises(ValueError, match="meta device"):
        gpusde.estimate(M.to("meta"))


def test_four_vectors_give_the_density_and_the_top_eigenvalues(models):
    data = models.digits(32)
    model = models.trained("MLP", data, steps=20)
    H = ml.torch_hessian(model, models.LOSS, data)
    truth = np.sort(eigsh(H, 3, which="LA", tol=1e-6)[0])
    memory = 4 * 4 * H.shape[0]
    rho = gpusde.estimate(H, products=100, memory=memory, seed=0)
    assert rho.moments.products <= 100
    assert rho.outliers[-3:] == pytest.approx(truth, rel=1e-4)
    with pytest.warns(UserWarning, match=r"read off the probes' own steps.*memory=([\d_]+).*products=") as caught:
        cramped = gpusde.estimate(H, probes=2, memory=memory, seed=0)
    enough = int(re.search(r"memory=([\d_]+)", str(caught[0].message))[1])
    roomy = gpusde.estimate(H, probes=2, memory=enough, seed=0)
    for each in cramped, roomy:
        assert each.eigenvalues()[-3:] == pytest.approx(truth, rel=1e-4)
        assert gpusde.wasserstein(each, rho) < 0.01 * truth[-1]


def test_a_gpu_model_without_cupy_is_told_once(monkeypatch):
    monkeypatch.setattr(columns, "find_spec", lambda name: None)
    with pytest.warns(UserWarning, match=r"cross to the model's GPU.*gpusde\[cuda13\]") as caught:
        H = ml.Hessian(lambda X: A @ X, 200, True, None, gpu_array=object())
    assert gpusde.estimate(H, products=50, seed=0).outliers[-1] == pytest.approx(3)
    assert len(caught) == 1
