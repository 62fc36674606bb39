"""Two networks of about 3000 weights, trained here on the handwritten digits that scikit-learn ships."""

import torch
from sklearn.datasets import load_digits
from torch import nn

LOSS = nn.CrossEntropyLoss()


def digits(count=256):
    data = load_digits()
    return torch.tensor(data.images[:count, None] / 16, dtype=torch.float32), torch.tensor(data.target[:count])


def trained(name, data, steps=60):
    torch.manual_seed(0)
    if name == "MLP":
        model = nn.Sequential(nn.Flatten(), nn.Linear(64, 40), nn.Tanh(), nn.Linear(40, 10))
    else:
        first = nn.Conv2d(1, 8, 3), nn.BatchNorm2d(8), nn.ReLU()
        second = nn.Conv2d(8, 12, 3), nn.BatchNorm2d(12), nn.ReLU()
        model = nn.Sequential(*first, *second, nn.Flatten(), nn.Linear(192, 10))
    optimiser = torch.optim.SGD(model.parameters(), 0.05, 0.9)
    for _ in range(steps):
        optimiser.zero_grad()
        LOSS(model(data[0]), data[1]).backward()
        optimiser.step()
    return model


def dense_hessian(model, data, loss=LOSS):
    """By forward-over-reverse differentiation, which shares no code with gpusde's. The model must be in eval mode."""
    own = {name: each.detach() for name, each in model.named_parameters() if each.requires_grad}

    def of_flat(flat):
        pieces = flat.split([each.numel() for each in own.values()])
        weights = {name: piece.view(each.shape) for (name, each), piece in zip(own.items(), pieces, strict=True)}
        return loss(torch.func.functional_call(model, weights, data[0]), data[1])

    point = torch.cat([each.ravel() for each in own.values()])
    columns = torch.func.vmap(lambda v: torch.func.jvp(torch.func.grad(of_flat), (point,), (v,))[1], chunk_size=64)
    return columns(torch.eye(len(point), dtype=point.dtype)).detach().double().numpy()
