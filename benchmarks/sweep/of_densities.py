"""Questions to a `Density` and to the entry points that sum over the whole spectrum."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import gpusde

from .matrices import pick
from .questions import Answer, Question, draw_function, from_interval, from_stderr, gaussian, question, run_options


def density_options(random):
    """Return a run's options, or none in one case of ten, so that a stored matrix is diagonalised."""
    options = run_options(random) | {"method": pick(random, ["mm", "maxent", "kpm", "kpm", "slq"])}
    if options["method"] == "mm":
        options["degree"] = min(options["degree"], 96)
    if random.random() < 0.2:
        options["outliers"] = 0
    return options if random.random() < 0.9 else {"seed": options["seed"]}


def between_levels(problem, random):
    """Return an energy that rounding cannot confuse with a level: in one of the wider spacings, or anywhere."""
    levels = problem.levels
    spacings = np.diff(levels)
    wide = np.flatnonzero(spacings > 1e-9 * np.abs(levels[1:]) + 1e-9 * problem.unit)
    at = pick(random, wide)
    return levels[at] + spacings[at] / 2 if random.integers(2) else problem.at(random.random())


@question("Density.count", "Density.count_interval", "estimate")
def count(problem, random):
    a, b = sorted(between_levels(problem, random) for _ in range(2))
    truth = np.sum((problem.levels >= a) & (problem.levels <= b))

    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        return from_interval(rho.count(a, b), rho.count_interval(a, b), truth)

    return Question(ask, density_options(random), truth)


@question("Density.cdf", "Density.cdf_interval", "Density.histogram")
def cdf(problem, random):
    x, by_bins = between_levels(problem, random), random.random() < 0.3
    truth = np.mean(problem.levels <= x)

    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        share = rho.histogram([problem.at(-9), x])[0][0] if by_bins else rho.cdf(x)
        return from_interval(share, rho.cdf_interval(x), truth)

    return Question(ask, density_options(random), truth)


@question("Density.quantile", "Density.quantile_interval")
def quantile(problem, random):
    number = pick(random, [0, problem.n - 1, *random.integers(problem.n, size=4)])
    share, truth = (number + 0.5) / problem.n, problem.levels[number]

    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        return from_interval(rho.quantile(share), rho.quantile_interval(share), truth)

    return Question(ask, density_options(random), truth)


@question("Density.pdf", "Density.pdf_stderr")
def pdf(problem, random):
    x, broadening = pick(random, problem.levels), pick(random, [0.02, 0.05, 0.1]) * problem.width

    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        value, stderr = rho.pdf(x, broadening=broadening), rho.pdf_stderr(x, broadening=broadening)
        return from_stderr(value, stderr, rho.moments.probes, 1 / problem.width)

    options = density_options(random)
    is_resolved = options.get("degree", 128) * broadening > 3 * problem.width
    return Question(ask, options, gaussian(problem.levels, x, broadening).mean(), is_resolved)


@question("Density.error_bound", "Density.eigenvalues", "wasserstein", "Moments.density", "Moments.refine")
def distance(problem, random):
    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        if options.get("method") == "kpm":
            rho = rho.moments.refine(problem.A, probes=2 * rho.moments.probes).density("kpm")
        # A list of n values is within half of a level's mean spacing of its density.
        spacing = np.ptp(rho.bounds) / problem.n
        distances = [gpusde.wasserstein(each, problem.levels) for each in (rho, rho.eigenvalues())]
        return Answer(np.array(distances), rho.error_bound + np.array([1e-14 * np.abs(rho.bounds).max(), spacing / 2]))

    return Question(ask, density_options(random), 0)


@question("Density.outliers")
def outliers(problem, random):
    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        if not len(rho.outliers):
            return None
        value = rho.outliers[-1 if rho.outliers[-1] > np.median(problem.levels) else 0]
        number = problem.n - 1 if value > np.median(problem.levels) else 0
        truth = problem.levels[number]
        found = from_interval(value, rho.quantile_interval((number + 0.5) / problem.n), truth)
        return Answer(found.value - truth, found.error + 1e-14 * np.abs(problem.levels).max())

    return Question(ask, run_options(random) | {"method": "kpm"}, 0)


@question("Moments.values", "moments", "Moments.samples")
def moment(problem, random):
    order = int(random.integers(1, 48))

    def ask(**options):
        found = gpusde.moments(problem.A, **options)
        points = (2 * problem.levels - sum(found.bounds)) / np.ptp(found.bounds)
        truth = np.polynomial.Chebyshev.basis(order)(points).mean()
        stderr = found.samples[:, order].std(ddof=1) / np.sqrt(found.probes)
        return from_stderr(found.values[order] - truth, stderr, found.probes, 1)

    return Question(ask, run_options(random), 0, True)


@question("Density.trace")
def trace_of_a_density(problem, random):
    f, is_smooth = draw_function(problem, random)
    options = density_options(random)
    if sp.issparse(problem.A) and "probes" in options and random.random() < 0.3:
        options["probing"] = "colored"
    return Question(
        lambda **given: stated(gpusde.estimate(problem.A, **given).trace(f)),
        options,
        f(problem.levels).sum(),
        is_smooth,
    )


def stated(result):
    return Answer(result.value, result.error)


@question("trace")
def trace(problem, random):
    f, is_smooth = draw_function(problem, random)
    options = {"rtol": 0.05, "seed": run_options(random)["seed"]}
    A = aslinearoperator(problem.A) if random.integers(2) else problem.A
    return Question(lambda **given: stated(gpusde.trace(A, f, **given)), options, f(problem.levels).sum(), is_smooth)


@question("logdet")
def logdet(problem, random):
    if problem.levels[0] < 1e-6 * problem.unit:
        return None
    options = {"rtol": 0.01, "seed": run_options(random)["seed"]}
    # Past this condition number a run of probes takes half a minute, so the matrix is given as stored.
    is_quick = problem.levels[-1] < 1e5 * problem.levels[0]
    A = aslinearoperator(problem.A) if is_quick and random.random() < 0.7 else problem.dense.astype(problem.A.dtype)
    truth = np.linalg.slogdet(problem.dense)[1]  # a graded matrix's small eigenvalues have too few digits for it
    return Question(lambda **given: stated(gpusde.logdet(A, **given)), options, truth, True)


@question("average")
def average(problem, random):
    """The members are runs on one matrix with different probes, so that the ensemble's mean is known."""
    f, is_smooth = draw_function(problem, random)

    def ask(seed, **options):
        members = (gpusde.moments(problem.A, seed=seed + member, **options) for member in range(4))
        return stated(gpusde.average(members).density("kpm").trace(f))

    return Question(ask, run_options(random), f(problem.levels).sum(), is_smooth)


@question("generalized")
def generalized(problem, random):
    overlap = pick(random, [0, 0.2, 0.45])
    mass = sp.diags_array([overlap, 1, overlap], offsets=[-1, 0, 1], shape=problem.dense.shape, dtype=float)
    scales = sp.diags_array(random.uniform(1, 3, problem.n))
    mass = sp.csr_array(scales @ mass @ scales, dtype=np.finfo(problem.A.dtype).dtype)
    mass = sp.csr_array(sp.triu(mass) + sp.triu(mass, 1).T)
    levels = scipy.linalg.eigvalsh(problem.dense, mass.toarray().astype(float))
    number = pick(random, [0, problem.n - 1, random.integers(problem.n)])
    share, truth = (number + 0.5) / problem.n, levels[number]

    def ask(**options):
        rho = gpusde.estimate(gpusde.generalized(problem.A, mass), **options)
        found = from_interval(rho.quantile(share), rho.quantile_interval(share), truth)
        return Answer(found.value, found.error + 1e-14 * np.abs(levels).max())

    return Question(ask, run_options(random) | {"method": "kpm", "degree": 48}, truth)


@question("singular_values")
def singular_values(problem, random):
    """Of the matrix's upper rows. The sum is the nuclear norm, or the squared Frobenius norm."""
    block = problem.dense[: problem.n // 2].astype(problem.A.dtype)
    values, power = scipy.linalg.svdvals(block.astype(problem.dense.dtype)), pick(random, [1, 2])

    def f(x):
        return (x / values[0]) ** power

    options = run_options(random) | {"method": pick(random, ["kpm", "maxent"])}
    return Question(
        lambda **given: stated(gpusde.singular_values(block, **given).trace(f)), options, f(values).sum(), power == 2
    )


@question("physics.fermi_level")
def fermi_level(problem, random):
    """Its error is that of the quantile, to which the temperature adds its own width."""
    filling = pick(random, [0.497, 0.503, 0.51, *random.uniform(0.05, 0.95, 3)]) + 1e-5
    temperature = pick(random, [0, 0.003, 0.03]) * np.ptp(np.quantile(problem.levels, [0.1, 0.9]))
    truth = problem.levels[int(filling * problem.n)]
    if temperature:
        ends = problem.at(-1), problem.at(2)
        truth = brentq(
            lambda x: expit((x - problem.levels) / temperature).mean() - filling,
            *ends,
            xtol=1e-6 * temperature,
            maxiter=500,
        )

    def ask(**options):
        rho = gpusde.estimate(problem.A, **options)
        level = gpusde.physics.fermi_level(rho, filling, temperature)
        return Answer(level, np.abs(np.subtract(rho.quantile_interval(filling), level)).max() + temperature)

    return Question(ask, density_options(random), truth)
