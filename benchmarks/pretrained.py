"""The Hessians of two pretrained transformers, with 100 products and room for four vectors.

Each is held against PyTorch alone: the peak memory against one bare product's, and the top eigenvalue against
ARPACK's Lanczos on that product. Each measurement has a process of its own. The models are downloaded by name.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch
import transformers
from scipy.sparse.linalg import LinearOperator, eigsh
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

import gpusde
from gpusde._hessians.by_torch import TorchProducts

from .common import describe_machine, print_table

NAMES = "sentence-transformers/all-MiniLM-L6-v2", "distilbert/distilgpt2"
SENTENCES = [
    "The cat slept on the warm window sill all afternoon.",
    "Share prices fell sharply on Monday.",
    "A kitten dozed in the sun by the window.",
    "The stock market dropped at the start of the week.",
]


def _problem(name):
    """Return a model, its loss and one batch. The encoder must match each sentence to its paraphrase."""
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    is_encoder = "MiniLM" in name
    model = (transformers.AutoModel if is_encoder else transformers.AutoModelForCausalLM).from_pretrained(name).eval()
    for each in model.parameters():
        each.data = each.data.clone()  # or the file's pages would count only once they are read
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
    batch = dict(tokenizer(SENTENCES, return_tensors="pt", padding=True))
    if not is_encoder:
        batch["labels"] = batch["input_ids"].masked_fill(batch["attention_mask"] == 0, -100)
        return model, lambda outputs, _: outputs.loss, (batch, None)

    def matching(outputs, targets):
        embeddings = functional.normalize(outputs.last_hidden_state.mean(1), dim=1)
        return functional.cross_entropy(5 * embeddings[:2] @ embeddings[2:].T, targets)

    return model, matching, (batch, torch.arange(2))


def _peak():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _bare(name):
    """Return the number of parameters, the peak memory of a bare product, and the top eigenvalue."""
    model, loss, (inputs, targets) = _problem(name)
    parameters = list(model.parameters())
    sizes = [each.numel() for each in parameters]

    def product(vector):
        with sdpa_kernel(SDPBackend.MATH):
            value = loss(model(**inputs), targets)
        gradient = torch.autograd.grad(value, parameters, create_graph=True, materialize_grads=True)
        parts = torch.from_numpy(vector).split(sizes)
        slope = sum((each.ravel() * part).sum() for each, part in zip(gradient, parts, strict=True))
        return torch.autograd.grad(slope, parameters, materialize_grads=True)

    start = np.random.default_rng(0).standard_normal(sum(sizes), np.float32)
    product(start)
    peak = _peak()
    H = LinearOperator((len(start),) * 2, lambda v: torch.cat([x.ravel() for x in product(v)]).numpy(), dtype="f4")
    return len(start), peak, eigsh(H, 1, which="LA", v0=start, tol=1e-5, return_eigenvectors=False)[0]


def _ours(name):
    """Return the peak memory, the seconds of the set-up, the run and its products, and the top eigenvalue."""
    problem = _problem(name)
    in_products = []
    plain_call = TorchProducts.__call__

    def timed_call(self, X):
        start = time.perf_counter()
        product = plain_call(self, X)
        in_products.append(time.perf_counter() - start)
        return product

    TorchProducts.__call__ = timed_call
    start = time.perf_counter()
    H = gpusde.ml.torch_hessian(*problem)
    made = time.perf_counter()
    top = gpusde.estimate(H, products=100, memory=4 * 4 * H.shape[0], seed=0).outliers[-1]
    return _peak(), made - start, time.perf_counter() - made, sum(in_products), top


def _row(name):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        n, bare_peak, true_top = pool.submit(_bare, name).result()
        peak, set_up, run, in_products, top = pool.submit(_ours, name).result()
    memory = f"{bare_peak / 1e9:.2f} GB", f"{(peak - bare_peak) / (4 * n):.1f}"
    seconds = f"{set_up:.0f} s", f"{run:.0f} s", f"{in_products / run:.0%}"
    return name.partition("/")[2], f"{n / 1e6:.0f} million", *memory, *seconds, f"{top:.5g}", f"{true_top:.5g}"


def main():
    describe_machine("torch", "transformers")
    header = "model", "parameters", "bare product's peak", "vectors above it", "set-up", "run", "in products"
    print_table((*header, "top eigenvalue", "ARPACK's"), map(_row, NAMES))


if __name__ == "__main__":
    main()
