"""Models as users have them: from Hugging Face, wrapped, partly frozen, or with operations that lack a derivative."""

import copy
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from gpusde import ml

from ..support import imported
from .truth import assert_equal, by_differences, dense

pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script")  # it is deprecated, and still in use


@pytest.fixture
def mlp(torch):
    torch.manual_seed(0)
    nn = torch.nn
    model = nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 2)).double()
    return model, nn.MSELoss(), (torch.randn(9, 3).double(), torch.randn(9, 2).double())


def truth_of(torch, model, loss, data):
    trained = [each for each in model.parameters() if each.requires_grad]
    return by_differences(torch, trained, lambda: loss(model(data[0]), data[1]))


def applying(torch, function):
    """Return a layer that applies a function."""
    return type("Layer", (torch.nn.Module,), {"forward": lambda self, x: function(x)})()


@pytest.fixture(scope="module")
def transformers(torch):
    transformers = imported("transformers")
    transformers.logging.set_verbosity_error()
    return transformers


@pytest.fixture
def gpt(torch, transformers):
    """A tiny GPT-2, all its padded sentences as one batch, and the same in batches that are cut to their length."""
    torch.manual_seed(0)
    sizes = {"vocab_size": 7, "n_positions": 8, "n_embd": 4, "n_layer": 1, "n_head": 1, "n_inner": 4}
    config = transformers.GPT2Config(**sizes, initializer_range=0.5, bos_token_id=0, eos_token_id=0)
    words = torch.randint(7, (7, 8))
    mask = torch.arange(8) < torch.tensor([3, 2, 8, 5, 7, 8, 4])[:, None]
    whole = {"input_ids": words, "attention_mask": mask.long(), "labels": torch.where(mask, words, -100)}
    cuts = np.s_[:2, :3], np.s_[2:6], np.s_[6:, :4]
    batches = [transformers.BatchEncoding({name: part[cut] for name, part in whole.items()}) for cut in cuts]
    return transformers.GPT2LMHeadModel(config).double(), whole, batches


def test_a_padded_language_model(torch, gpt):
    model, whole, batches = gpt

    def loss(outputs, labels):
        return torch.nn.functional.cross_entropy(outputs.logits[:, :-1].transpose(1, 2), labels[:, 1:])

    truth = by_differences(torch, model.eval().parameters(), lambda: loss(model(**whole), whole["labels"]))
    model.train()
    pairs = [(batch, batch["labels"]) for batch in batches]
    for given, data in (None, batches), (None, whole), (loss, batches), (lambda outputs, _: outputs.loss, pairs):
        assert_equal(ml.torch_hessian(model, given, data), truth, 1e-5)  # its own loss is in single precision
    assert_equal(ml.torch_hessian(model, lambda outputs, _: outputs.loss, (whole, None)), truth, 1e-5)
    tokens = ml.torch_hessian(model, None, batches, weight=lambda batch: (batch["labels"][:, 1:] >= 0).sum())
    assert_equal(tokens, truth, 1e-5)
    with pytest.raises(ValueError, match="Put the labels into each batch"):
        ml.torch_hessian(model, None, {"input_ids": whole["input_ids"]})


def test_the_gauss_newton_matrix_of_a_language_model(torch, gpt):
    model, whole, batches = gpt
    layer = list(model.eval().transformer.h[0].mlp.parameters())
    logits = model(**whole).logits[:, :-1][whole["labels"][:, 1:] >= 0]
    rows = [torch.autograd.grad(logit, layer, retain_graph=True) for logit in logits.ravel()]
    J = np.array([torch.cat([part.ravel() for part in row]).numpy() for row in rows]).reshape(*logits.shape, -1)
    curvatures = [np.diag(p) - np.outer(p, p) for p in logits.softmax(1).detach().numpy()]
    truth = np.einsum("tia,tij,tjb->ab", J, curvatures, J, optimize=True) / len(J)
    with_states = [{**batch, "output_hidden_states": True} for batch in batches]
    for loss, data in (None, batches), (None, with_states), (lambda outputs, _: outputs.loss, batches):
        H = ml.torch_hessian(model, loss, data, kind="gauss-newton", parameters="transformer.h.0.mlp")
        assert_equal(H, truth, 1e-5)


def test_a_classifier_from_a_loader_of_dicts(torch, transformers):
    torch.manual_seed(0)
    sizes = {"vocab_size": 7, "hidden_size": 4, "num_hidden_layers": 1, "num_attention_heads": 1}
    config = transformers.BertConfig(**sizes, intermediate_size=4, max_position_embeddings=5, initializer_range=0.5)
    model = transformers.BertForSequenceClassification(config).double().eval()
    whole = {"input_ids": torch.randint(1, 7, (7, 5)), "labels": torch.randint(2, (7,))}
    loader = torch.utils.data.DataLoader([{name: whole[name][at] for name in whole} for at in range(7)], 3)
    chosen = model.bert.encoder.layer[0].attention
    truth = by_differences(torch, chosen.parameters(), lambda: model(**whole).loss)
    assert_equal(ml.torch_hessian(model, None, loader, parameters=[chosen]), truth, 1e-6)


def test_an_embeddings_row_for_padding_is_held_fixed(torch):
    torch.manual_seed(0)
    nn = torch.nn
    model = nn.Sequential(nn.Embedding(3, 2, padding_idx=0), nn.Flatten(), nn.Linear(6, 1), nn.Tanh()).double()
    data = torch.tensor([[1, 0, 0], [2, 1, 0]]), torch.ones(2, 1).double()
    truth = truth_of(torch, model, nn.MSELoss(), data)
    truth[:2] = 0
    assert_equal(ml.torch_hessian(model, nn.MSELoss(), data), truth)


def test_choosing_parameters(torch, mlp):
    model, loss, data = mlp
    truth = truth_of(torch, *mlp)
    model[2].requires_grad_(False)
    last = np.arange(16, 26)
    choices = {
        ("2",): last,
        ("2.weight", "2.bias", "2"): last,
        (model[2],): last,
        (model[2].bias, "0.bias"): np.r_[24:26, 12:16],
    }
    for parameters, rows in choices.items():
        assert_equal(ml.torch_hessian(model, loss, data, parameters=iter(parameters)), truth[np.ix_(rows, rows)])
    assert [each.requires_grad for each in model.parameters()] == [True, True, False, False]
    refused = {
        r"named '2.weigth'. The nearest are \['2.weight'": ["2.weigth"],
        "is empty": [],
        "not a int": [2],
        "not this model's": [copy.deepcopy(model)[0].weight],
        "not slices": [model[0].weight[0]],
    }
    for cause, parameters in refused.items():
        with pytest.raises((TypeError, ValueError), match=cause):
            ml.torch_hessian(model, loss, data, parameters=parameters)


def test_wrapped_models(torch, mlp):
    model, loss, data = mlp
    truth = truth_of(torch, *mlp)
    halves = [(data[0][part], data[1][part]) for part in (slice(4), slice(4, None))]
    compiled = torch.compile(model, backend="aot_eager")
    torch.distributed.init_process_group("gloo", store=torch.distributed.HashStore(), rank=0, world_size=1)
    try:
        parallel = torch.nn.DataParallel(model), torch.nn.parallel.DistributedDataParallel(model)
        for wrapped in torch.jit.script(model), compiled, torch.nn.Sequential(compiled), *parallel:
            assert_equal(ml.torch_hessian(wrapped, loss, halves), truth)
    finally:
        torch.distributed.destroy_process_group()
    for name in "0", "module.0":
        assert_equal(ml.torch_hessian(parallel[0], loss, data, parameters=[name]), truth[:16, :16])
    assert_equal(ml.torch_hessian(model, loss, [{"input": data[0], "labels": data[1]}]), truth)
    assert eigsh(ml.torch_hessian(*mlp), 2, which="LA")[0] == pytest.approx(np.linalg.eigvalsh(truth)[-2:])
    with torch.autocast("cpu"):
        assert_equal(ml.torch_hessian(model.float(), loss, halves), truth, 0.05)


@pytest.mark.parametrize("name", ["weight_norm", "spectral_norm"])
def test_normalised_weights(torch, mlp, name):
    model = mlp[0]
    getattr(torch.nn.utils.parametrizations, name)(model[0])
    model.eval()
    assert_equal(ml.torch_hessian(*mlp), truth_of(torch, *mlp))


def test_batch_norm_has_its_running_statistics_unless_it_keeps_none(torch, mlp):
    model, loss, data = mlp
    model.insert(1, torch.nn.BatchNorm1d(4).double())
    of_the_batch = truth_of(torch, *mlp)
    H = ml.torch_hessian(*mlp)
    assert_equal(H, truth_of(torch, copy.deepcopy(model).eval(), loss, data))
    assert_equal(ml.torch_hessian(torch.func.replace_all_batch_norm_modules_(model), loss, data), of_the_batch)


def test_a_hook_that_clips_gradients_is_left_out_and_kept(torch, mlp):
    model, loss, data = mlp
    truth = truth_of(torch, *mlp)
    model[0].weight.register_hook(lambda gradient: gradient.clamp(-1e-3, 1e-3))
    assert_equal(ml.torch_hessian(*mlp), truth)
    loss(model(data[0]), data[1]).backward()
    assert model[0].weight.grad.abs().max() == 1e-3


def test_a_model_that_returns_only_its_loss(torch, mlp):
    model, loss, (inputs, targets) = mlp
    whole = torch.nn.Sequential(model, applying(torch, lambda outputs: loss(outputs, targets)))
    assert_equal(ml.torch_hessian(whole, None, {"input": inputs}), truth_of(torch, *mlp))
    with pytest.raises(ValueError, match="needs the outputs that the loss is computed from"):
        ml.torch_hessian(whole, None, {"input": inputs}, kind="gauss-newton")


def test_buffers_that_a_forward_pass_changes(torch, mlp):
    class Counting(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("in_place", torch.zeros(()))
            self.register_buffer("replaced", torch.zeros(()))

        def forward(self, x):
            self.in_place += 1
            self.replaced = self.replaced + 1
            return x * self.in_place * self.replaced

    model, loss, data = mlp
    counting = Counting()
    assert_equal(ml.torch_hessian(torch.nn.Sequential(model, counting), loss, data), truth_of(torch, *mlp))
    assert (counting.in_place, counting.replaced) == (0, 0)


def test_a_partly_frozen_encoder_and_the_users_settings(torch):
    nn = torch.nn

    class Model(nn.Module):
        def __init__(self):
            super().__init__()
            self.encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 2, 0.0, "gelu", batch_first=True), 2)
            self.memory = nn.LSTM(4, 1, batch_first=True)

        def forward(self, x):
            seen.append((cudnn.enabled, cudnn.deterministic))
            return self.memory(self.encoder(x, src_key_padding_mask=mask))[0][:, 0]

    torch.manual_seed(0)
    cudnn, seen = torch.backends.cudnn, []
    mask = torch.arange(5) >= torch.tensor([[5], [3], [2]])
    model, data = Model().double(), (torch.randn(3, 5, 4).double(), torch.randn(3, 1).double())
    model.encoder.layers[0].requires_grad_(False)
    truth = truth_of(torch, model, nn.MSELoss(), data)
    before = cudnn.deterministic, cudnn.rnn.fp32_precision
    seen.clear()
    try:
        cudnn.deterministic, cudnn.rnn.fp32_precision = True, "ieee"
        assert_equal(ml.torch_hessian(model, nn.MSELoss(), data), truth)
    finally:
        cudnn.deterministic, cudnn.rnn.fp32_precision = before
    assert set(seen) == {(False, True)}
    assert cudnn.enabled
    assert torch.backends.mha.get_fastpath_enabled()


def test_activation_checkpointing(torch, mlp):
    from torch.utils.checkpoint import checkpoint

    model, truth = mlp[0], truth_of(torch, *mlp)
    model[1] = applying(torch, lambda x: checkpoint(torch.tanh, x, use_reentrant=False))
    assert_equal(ml.torch_hessian(*mlp), truth)
    model[1] = applying(torch, lambda x: checkpoint(torch.tanh, x, use_reentrant=True))
    with pytest.raises(ValueError, match="Pass use_reentrant=False"):
        ml.torch_hessian(*mlp)


def own_tanh(torch, name, backward):
    """Return tanh as a user's own operation. `backward` is given the slope, the argument, and a constant result."""

    def forward(context, x):
        context.save_for_backward(x)
        context.result = x.tanh()
        return x.tanh()

    methods = {"forward": staticmethod(forward), "backward": staticmethod(backward)}
    return applying(torch, type(name, (torch.autograd.Function,), methods).apply)


@pytest.mark.parametrize("precision", ["float64", "float32", "bfloat16"])
@pytest.mark.parametrize("has_kinks", [False, True])
def test_an_operation_with_no_second_derivative_is_named(torch, mlp, precision, has_kinks):
    def true_backward(context, slope):
        return slope * (1 - context.saved_tensors[0].tanh() ** 2)

    model, loss, data = mlp
    if has_kinks:
        model.extend([torch.nn.Linear(2, 50), torch.nn.ReLU(), torch.nn.Linear(50, 2)])
    model.to(getattr(torch, precision))
    plain = dense(ml.torch_hessian(*mlp))
    model[1] = own_tanh(torch, "Sound", true_backward)
    assert_equal(ml.torch_hessian(*mlp), plain, 10 * torch.finfo(getattr(torch, precision)).eps)
    model[1] = own_tanh(torch, "Fused", torch.autograd.function.once_differentiable(true_backward))
    for kind in "hessian", "gauss-newton":
        with pytest.raises(ValueError, match="the operation Fused has no second derivative"):
            ml.torch_hessian(model, loss, data, kind=kind)
    if precision != "bfloat16":
        model[1] = own_tanh(torch, "Stale", lambda context, slope: slope * (1 - context.result**2))
        with pytest.warns(UserWarning, match=r"% off the finite difference.*operation Stale has no second"):
            ml.torch_hessian(*mlp)
        ml.torch_hessian(*mlp, kind="gauss-newton")  # which needs none


def test_other_missing_derivatives(torch, mlp):
    model, _, data = mlp

    class FusedLoss(torch.autograd.Function):
        @staticmethod
        def forward(context, outputs, targets):
            context.save_for_backward(outputs - targets)
            return ((outputs - targets) ** 2).mean()

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context, slope):
            return slope * context.saved_tensors[0] / 9, None

    with pytest.raises(ValueError, match="the operation FusedLoss has no second derivative"):
        ml.torch_hessian(model, FusedLoss.apply, data)
    with pytest.raises(ValueError, match=r"has no second derivative.*cdist"):
        ml.torch_hessian(model, lambda outputs, targets: torch.cdist(outputs, targets).mean(), data)
    with pytest.warns(UserWarning, match=r"% off the finite difference.*is detached"):
        ml.torch_hessian(model, lambda outputs, targets: (outputs * outputs.detach()).mean(), data)


@pytest.mark.parametrize("precision", ["float64", "float32", "float16", "bfloat16", "autocast"])
def test_kinks_are_not_taken_for_a_missing_derivative(torch, precision):
    nn = torch.nn
    for seed in range(6):
        torch.manual_seed(seed)
        first = nn.Conv2d(1, 4, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Conv2d(4, 4, 3), nn.LeakyReLU()
        model = nn.Sequential(*first, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, 2))
        nn.init.zeros_(model[0].bias)
        model.to(getattr(torch, precision.replace("autocast", "float32")))
        data = torch.randn(4, 1, 8 + 8 * seed, 32).relu(), torch.randn(4, 2)

        def loss(outputs, targets, model=model):
            return nn.functional.smooth_l1_loss(outputs, targets) + model[0].bias.abs().sum() / 100

        with torch.autocast("cpu") if precision == "autocast" else nullcontext():
            assert np.isfinite(ml.torch_hessian(model, loss, data) @ np.ones(198)).all(), "and it has not warned"
