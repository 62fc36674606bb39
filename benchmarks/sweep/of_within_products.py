"""A question to a run with a given number of products."""

import numpy as np

import gpusde

from .matrices import pick
from .of_densities import between_levels
from .questions import Answer, Question, from_interval, question, run_options


@question("products=", "Moments.products")
def within_products(problem, random):
    """The distance, a count and any outliers, from one run with a given number of products."""
    a, b = sorted(between_levels(problem, random) for _ in range(2))
    true_count = np.sum((problem.levels >= a) & (problem.levels <= b))

    def ask(**options):
        # Advice on the degree or the probes is followed in place of the limit.
        rho = gpusde.estimate(problem.A, **options | ({"products": None} if len(options) > 2 else {}))
        count = from_interval(rho.count(a, b), rho.count_interval(a, b), true_count)
        size = np.abs(rho.bounds).max()
        miss = max((np.abs(problem.levels - outlier).min() for outlier in rho.outliers), default=0)
        of_outliers = 1e-4 * np.ptp(rho.bounds) + 100 * np.finfo(problem.A.dtype).eps * size
        values = count.value - true_count, gpusde.wasserstein(rho, problem.levels), miss
        return Answer(np.array(values), np.array([count.error, rho.error_bound + 1e-14 * size, of_outliers]))

    return Question(ask, {"products": pick(random, [30, 100, 300, 1000]), "seed": run_options(random)["seed"]}, 0)
