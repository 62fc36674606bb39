"""Questions about f(A) v, eigenpairs, time evolution and thermodynamics."""

import numpy as np
from scipy.special import logsumexp

import gpusde

from .matrices import pick, seed_from
from .questions import Answer, Question, draw_function, question

_TRUTHS_ROUNDING = 1e-12  # of a vector's norm, as LAPACK's eigenvectors give it
_ROUNDINGS = 64  # of the largest eigenvalue, by which a computed one may be off beside its tolerance
_EVOLUTION_ROUNDINGS = 8  # for each radian of the fastest phase, which is the accuracy that the docs state


def epsilon_of(problem):
    return np.finfo(problem.A.dtype).eps


def random_vector(problem, random):
    vector = random.standard_normal((problem.n, 2)) @ pick(random, [[1, 0], [1, 1j]])
    return vector / np.linalg.norm(vector)


def applied(problem, f, vector):
    return problem.states @ (f(problem.levels) * (problem.states.conj().T @ vector))


@question("matrix_function")
def matrix_function(problem, random):
    f, is_smooth = draw_function(problem, random)
    vector = random_vector(problem, random)
    truth = applied(problem, f, vector)

    def ask(**options):
        F = gpusde.matrix_function(problem.A, f, **options)
        return Answer(np.linalg.norm(F @ vector - truth), F.error + _TRUTHS_ROUNDING * np.linalg.norm(truth))

    return Question(ask, {"tol": pick(random, [None, 1e-2])}, 0.0, is_smooth)


@question("eigenpairs")
def eigenpairs(problem, random):
    count = int(random.integers(1, 12))
    near = pick(random, [problem.at(-1), problem.at(2), pick(random, problem.levels)])
    distances = np.sort(np.abs(problem.levels - near))[:count]
    tol = 1e-9 if epsilon_of(problem) < 1e-9 else 1e-3

    def ask(**options):
        found = gpusde.eigenpairs(problem.A, near=near, count=count, **options)
        rounding = _ROUNDINGS * epsilon_of(problem) * np.abs(problem.levels).max()
        return Answer(np.sort(np.abs(found.values - near)), options["tol"] * problem.width / 2 + rounding)

    return Question(ask, {"seed": seed_from(random), "tol": tol}, distances, True)


@question("physics.evolve")
def evolve(problem, random):
    times = random.uniform(-1, 1, 3) * pick(random, [1, 300]) / problem.width
    vector = random_vector(problem, random)
    truth = np.array([applied(problem, lambda x, time=time: np.exp(-1j * x * time), vector) for time in times])
    error = _EVOLUTION_ROUNDINGS * epsilon_of(problem) * (10 + np.abs(times).max() * np.abs(problem.levels).max())
    error += _TRUTHS_ROUNDING

    def ask(**options):
        return Answer(np.linalg.norm(gpusde.physics.evolve(problem.A, vector, times, **options) - truth, axis=1), error)

    return Question(ask, {}, 0.0, True)


def canonical(levels, temperatures):
    """Return log Z, the energy, the heat capacity and the entropy, with a column for each temperature."""
    exponents = np.multiply.outer(levels - levels.min(), 1 / np.asarray(temperatures))
    log_z = logsumexp(-exponents, axis=0)
    weights = np.exp(-exponents - log_z)
    mean = (weights * exponents).sum(axis=0)
    variance = (weights * (exponents - mean) ** 2).sum(axis=0)
    return np.array([log_z - levels.min() / np.asarray(temperatures), levels @ weights, variance, log_z + mean])


@question("physics.thermodynamics")
def thermodynamics(problem, random):
    temperature = problem.width * pick(random, [0.003, 0.03, 0.1, 1])
    units = np.array([1, problem.width, 1, 1])

    def ask(**options):
        found = gpusde.physics.thermodynamics(problem.A, temperature, **options)
        four = found.log_z, found.energy, found.heat_capacity, found.entropy
        return Answer([each.value for each in four] / units, [each.error for each in four] / units)

    options = {"probes": pick(random, [4, 16]), "seed": seed_from(random)}
    return Question(ask, options, canonical(problem.levels, temperature) / units, True)
