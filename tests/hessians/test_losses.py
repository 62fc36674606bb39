"""The Hessian over several batches is that of the loss over all the data, whatever that loss reads or averages."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpusde import ml

from .truth import assert_equal, by_differences, dense

LENGTHS = (4, 2), (1, 9), (5, 20)


@pytest.fixture
def net(torch):
    """A classifier with a learned temperature, 26 samples, and a maker of loaders."""
    torch.manual_seed(0)
    nn = torch.nn
    model = nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 3)).double()
    model.register_parameter("log_temperature", nn.Parameter(torch.tensor([-1.0]).double()))

    def loader(*tensors, size=8, **options):
        return torch.utils.data.DataLoader(torch.utils.data.TensorDataset(*tensors), size, **options)

    def truth(loss):
        return by_differences(torch, model.parameters(), loss)

    X, labels = torch.randn(26, 3).double(), torch.randint(3, (26,))
    return SimpleNamespace(model=model, X=X, labels=labels, loader=loader, truth=truth, F=nn.functional)


def losses(torch, net):
    """Return losses of (outputs, targets), each with its targets."""
    F, model, labels = net.F, net.model, net.labels
    classes = torch.tensor([1, 1, 20.0]).double()
    padded = torch.where(torch.arange(26) < 11, -100, labels)
    numbers = torch.randn(26, 3).double()
    anchor = [each.detach().clone() for each in model.parameters()]

    def summed(outputs, targets):
        return F.cross_entropy(outputs, targets, reduction="sum")

    def decay():
        return sum((each**2).sum() for each in model.parameters()) / 2

    def pull():
        return sum(((each - start) ** 2).sum() for each, start in zip(model.parameters(), anchor, strict=True))

    def masked(outputs, targets):
        mask = (targets >= 0).double()
        return (F.cross_entropy(outputs, targets.clamp(min=0), reduction="none") * mask).sum() / (mask.sum() + 1e-9)

    return {
        "weight decay": (lambda o, t: F.cross_entropy(o, t) + decay(), labels),
        "a mean of the weights": (lambda o, t: F.cross_entropy(o, t) + model[0].weight.square().mean(), labels),
        "temperature": (lambda o, t: F.cross_entropy(o / model.log_temperature.exp(), t), labels),
        "summed temperature": (lambda o, t: summed(o / model.log_temperature.exp(), t), labels),
        "class weights": (lambda o, t: F.cross_entropy(o, t, classes), labels),
        "class weights in a module": (torch.nn.CrossEntropyLoss(classes, label_smoothing=0.1), padded),
        "a wholly ignored batch": (F.cross_entropy, padded),
        "a wholly ignored batch in a sum": (lambda o, t: summed(o, t) + decay(), padded),
        "a mask": (masked, padded),
        "chosen rows": (lambda o, t: F.cross_entropy(o, t, reduction="none")[t > 0].mean(), labels),
        "accumulation steps": (lambda o, t: F.nll_loss(o.log_softmax(1), t) / 4, padded),
        "probabilities": (F.cross_entropy, numbers.softmax(1)),
        "batchmean": (lambda o, t: F.kl_div(o.log_softmax(1), t, reduction="batchmean"), numbers.softmax(1)),
        "a mean with no division": (lambda o, t: summed(o, t) * (1 / len(t)), labels),
        "a sum": (summed, labels),
        "a sum over a constant": (lambda o, t: summed(o, t) / 26, labels),
        "a sum and a constant": (lambda o, t: summed(o, t) + 100, labels),
        "a sum and weight decay": (lambda o, t: summed(o, t) + 10 * decay(), labels),
        "a sum and a pull that is 0 here": (lambda o, t: summed(o, t) + pull(), labels),
        "a sum at an exact fit": (lambda o, t: ((o - t) ** 2).sum(), model(net.X).detach()),
        "a mean at an exact fit": (F.mse_loss, model(net.X).detach()),
        "a sum after squeeze": (
            lambda o, t: F.binary_cross_entropy_with_logits(o[:, :1].squeeze(), t, reduction="sum"),
            (labels > 0).double(),
        ),
    }


def test_losses_that_need_no_argument(torch, net):
    for name, (loss, targets) in losses(torch, net).items():
        truth = net.truth(lambda loss=loss, targets=targets: loss(net.model(net.X), targets))
        own_order = torch.Generator().manual_seed(1)
        loaders = net.loader(net.X, targets), net.loader(net.X, targets, size=6, shuffle=True, generator=own_order)
        for data in (net.X, targets), *loaders:
            assert dense(ml.torch_hessian(net.model, loss, data)) == pytest.approx(truth, abs=1e-6), name


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-5), ("bfloat16", 0.05)])
def test_the_same_losses_in_a_lower_precision(torch, net, precision, tolerance):
    names = "weight decay", "a wholly ignored batch", "a mask", "a sum", "a sum and weight decay"
    chosen = [losses(torch, net)[name] for name in names]
    truths = [net.truth(lambda loss=loss, targets=targets: loss(net.model(net.X), targets)) for loss, targets in chosen]
    net.model.to(getattr(torch, precision))
    for (loss, targets), truth in zip(chosen, truths, strict=True):
        assert_equal(ml.torch_hessian(net.model, loss, net.loader(net.X, targets)), truth, tolerance)


def test_outputs_in_a_dict_or_a_tuple(torch, net):
    class Wrapped(torch.nn.Module):
        def __init__(self, wrap):
            super().__init__()
            self.inner, self.wrap = net.model, wrap

        def forward(self, x):
            return self.wrap(self.inner(x), x)

    loss = torch.nn.CrossEntropyLoss(reduction="sum")
    data = net.loader(net.X, net.labels)
    for kind in "hessian", "gauss-newton":
        plain = dense(ml.torch_hessian(net.model, loss, (net.X, net.labels), kind=kind))
        for wrap, key in (lambda o, x: {"logits": o}, "logits"), (lambda o, x: (x, o), 1):
            assert_equal(ml.torch_hessian(Wrapped(wrap), lambda o, t, key=key: loss(o[key], t), data, kind=kind), plain)


def test_gauss_newton_keeps_weight_decay(torch, net):
    data = net.loader(net.X, net.labels)
    with_decay = ml.torch_hessian(net.model, losses(torch, net)["weight decay"][0], data, kind="gauss-newton")
    without = dense(ml.torch_hessian(net.model, net.F.cross_entropy, data, kind="gauss-newton"))
    assert_equal(with_decay, without + np.eye(len(without)))
    assert np.linalg.eigvalsh(without)[0] > -1e-12


def test_sequences_of_unequal_lengths(torch, net):
    batches = [(torch.randn(rows, length, 3).double(), torch.randint(3, (rows, length))) for rows, length in LENGTHS]

    def each_token(outputs, targets):
        return net.F.cross_entropy(outputs.transpose(1, 2), targets, reduction="none")

    def of_all(reduce):
        return net.truth(lambda: torch.cat([reduce(each_token(net.model(x), t)) for x, t in batches]).mean())

    for reduce in torch.ravel, lambda losses: losses.mean(1):
        H = ml.torch_hessian(net.model, lambda o, t, reduce=reduce: reduce(each_token(o, t)).mean(), batches)
        assert_equal(H, of_all(reduce))

    def hidden(outputs, targets):
        return each_token(outputs, targets).sum() * (1 / targets.numel())

    with pytest.warns(UserWarning, match=r"could not be verified.*by its rows \(4, 1, 5\).*pass weight="):
        ml.torch_hessian(net.model, hidden, batches)
    assert_equal(ml.torch_hessian(net.model, hidden, batches, weight=lambda b: b[1].numel()), of_all(torch.ravel))


def test_a_loss_that_couples_its_samples_is_warned_of(torch, net):
    def contrastive(outputs, targets):
        return net.F.cross_entropy(outputs @ outputs.T, torch.arange(len(outputs)))

    def two_means(outputs, targets):
        return net.F.cross_entropy(outputs, targets, ignore_index=0) + outputs.square().mean()

    def tied_to_the_size(outputs, targets):
        return net.F.cross_entropy(outputs.view(13, 3), targets)

    halves = list(net.loader(net.X, net.labels, size=13))
    causes = {contrastive: "neither a mean nor a sum", two_means: "neither", tied_to_the_size: "of another size"}
    for loss, cause in causes.items():
        with pytest.warns(UserWarning, match=rf"could not be verified.*{cause}.*They are averaged.*\(\d+, \d+\)"):
            ml.torch_hessian(net.model, loss, halves)
        total = net.truth(lambda loss=loss: sum(loss(net.model(x), t) for x, t in halves))
        assert_equal(ml.torch_hessian(net.model, loss, halves, weight=lambda batch: len(batch[0])), total / 2)
        assert_equal(ml.torch_hessian(net.model, loss, halves, reduction="sum"), total)
    ml.torch_hessian(net.model, contrastive, halves, reduction="mean")


def test_a_cut_batch_never_indexes_a_row_that_is_gone(torch, net):
    """On a GPU that would end all use of CUDA, so the guard must speak before the operation does."""
    partners = torch.arange(13).flip(0)
    halves = [(net.X[:13], partners), (net.X[13:], partners)]
    pairings = [
        lambda o, t: net.F.cross_entropy(o @ o.T, t),
        lambda o, t: (o * o[t]).mean(),
        lambda o, t: (o * o.index_select(0, t)).mean(),
        lambda o, t: (o @ o.T).gather(dim=1, index=t[:, None]).mean(),
        lambda o, t: o.index_add(0, t, o).square().mean(),
    ]
    for loss in pairings:
        with pytest.warns(UserWarning, match="an index points beyond the 4 rows"):
            H = ml.torch_hessian(net.model, loss, halves)
        assert_equal(H, net.truth(lambda loss=loss: sum(loss(net.model(x), t) for x, t in halves) / 2))
    graphs = [(x, (t, torch.randint(13, (2, 30)))) for x, t in halves]
    with pytest.warns(UserWarning, match="as a graph's edges do"):
        ml.torch_hessian(net.model, lambda o, t: (o[t[1][0]] * o[t[1][1]]).mean(), graphs)


def test_parameters_of_the_loss_itself(torch, net):
    class Scaled(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(torch.tensor([2.0]).double())

        def forward(self, outputs, targets):
            return net.F.cross_entropy(self.scale * outputs, targets)

    loss, data = Scaled(), net.loader(net.X, net.labels)
    with pytest.warns(UserWarning, match=r"also reads 1 trainable.*parameters=\[\*model.parameters\(\), \*loss"):
        ml.torch_hessian(net.model, loss, data)
    both = [*net.model.parameters(), *loss.parameters()]
    truth = by_differences(torch, both, lambda: loss(net.model(net.X), net.labels))
    assert_equal(ml.torch_hessian(net.model, loss, data, parameters=both), truth)


def test_random_data_and_the_global_generator(torch, net):
    class Augmented:
        def __init__(self, noise):
            self.noise = noise

        def __iter__(self):
            yield net.X + self.noise(), net.labels

    loss = net.F.cross_entropy
    before = torch.get_rng_state()
    dense(ml.torch_hessian(net.model, loss, net.loader(net.X, net.labels, shuffle=True)))
    with pytest.warns(UserWarning, match=r"the loss is random.*one fixed draw.*list\(data\)"):
        H = ml.torch_hessian(net.model, loss, Augmented(lambda: torch.randn(26, 3)))
    assert torch.equal(torch.get_rng_state(), before)
    first = dense(H)
    torch.randn(5)
    assert (dense(H) == first).all()
    changing = Augmented(lambda rng=np.random.default_rng(0): torch.tensor(rng.normal(size=(26, 3))))  # noqa: B008
    with pytest.raises(ValueError, match=r"changes from one pass.*list\(data\)"):
        ml.torch_hessian(net.model, loss, changing)
    fixed = list(changing)
    assert_equal(ml.torch_hessian(net.model, loss, fixed), net.truth(lambda: loss(net.model(fixed[0][0]), net.labels)))


def test_refusals(torch, net):
    data = net.loader(net.X, net.labels)
    subset = torch.utils.data.SubsetRandomSampler(range(26))
    cases = [
        ("turn one of them off", {"data": net.loader(net.X, net.labels, sampler=subset, drop_last=True)}),
        ("not a list of 3", {"data": net.loader(net.X, net.labels, net.X)}),
        (r"has 'labels', not a dict of \['input'\]", {"data": [{"input": net.X}]}),
        ("must be a dict", {"loss": None}),
        ("NaN or inf on every batch", {"data": (net.X, torch.full((26,), -100))}),
        ("weight must be a function", {"weight": 8}),
        ("not negative", {"weight": lambda batch: -1}),
        ("one number", {"weight": lambda batch: batch[1]}),
        ("a weight of 0", {"weight": lambda batch: 0}),
        ("contradicts reduction", {"weight": len, "reduction": "sum"}),
        ("reduction must be", {"reduction": "none"}),
        ("does not depend", {"loss": lambda o, t: o.detach().sum()}),
    ]
    for cause, changes in cases:
        with pytest.raises((TypeError, ValueError), match=cause):
            dense(ml.torch_hessian(net.model, **{"loss": net.F.cross_entropy, "data": data} | changes))
