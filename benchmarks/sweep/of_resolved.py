"""Questions whose answers are resolved by row, by vector or by operator, and conductivities."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

import gpusde

from .matrices import pick, seed_from
from .of_densities import stated
from .questions import Answer, Question, draw_function, from_stderr, gaussian, question, run_options


def draw_spectra(problem, random, is_local):
    """Return the run that makes one spectrum, its options, its true integral of any f, and its rough mass."""
    options = run_options(random)
    if is_local:
        del options["probes"]
        row = int(random.integers(problem.n))
        other = pick(random, [None, (row + 1) % problem.n, int(random.integers(problem.n))])
        left = row if other is None else other
        return (
            lambda **given: gpusde.local(problem.A, [row], left=other, **given),
            options,
            lambda f: problem.element(f, left, row),
            1,
        )
    weights = random.uniform(pick(random, [-0.5, 0]), 1, problem.n)
    return (
        lambda **given: gpusde.weighted(problem.A, weights, **given),
        options,
        lambda f: weights @ problem.diagonal(f),
        problem.n,
    )


def with_a_warning_if_bare(method, *arguments, **keywords):
    """Return the answer with its error, and make the call without, which has to warn if that error is too large."""
    method(*arguments, **keywords)
    return stated(method(*arguments, stderr=True, **keywords))


def integral(problem, random, is_local):
    run, options, integral_of, _ = draw_spectra(problem, random, is_local)
    f, is_smooth = draw_function(problem, random)
    kernel = "none" if is_smooth else pick(random, ["none", "none", "jackson", "lorentz"])

    def ask(kernel, **options):
        return with_a_warning_if_bare(run(**options).integrate, f, kernel=kernel)

    return Question(ask, options | {"kernel": kernel}, integral_of(f), is_smooth)


@question("local", "Spectra.trace", "Spectra.integrate")
def local(problem, random):
    return integral(problem, random, True)


@question("weighted")
def weighted(problem, random):
    return integral(problem, random, False)


@question("Spectra.green")
def green(problem, random):
    run, options, integral_of, _ = draw_spectra(problem, random, random.integers(2))
    height = pick(random, [0.01, 0.03, 0.1])
    z = problem.at(random.uniform(-0.1, 1.1)) + 1j * height * problem.width
    truth = integral_of(lambda x: 1 / (z - x))
    kernel = pick(random, ["none", "none", "jackson", "lorentz"])
    return Question(
        lambda **given: with_a_warning_if_bare(run(**given).green, z, kernel=kernel), options, truth, height == 0.1
    )


@question("Spectra.pdf", "Spectra.pdf_stderr", "Spectra.density", "Spectra.stderr", "Spectra.moments")
def density(problem, random):
    run, options, integral_of, mass = draw_spectra(problem, random, random.integers(2))
    x, broadening = pick(random, problem.levels), pick(random, [0.02, 0.05, 0.1]) * problem.width

    def ask(**options):
        spectra = run(**options)
        value, stderr = spectra.density(x, broadening=broadening), spectra.stderr(x, broadening=broadening)
        return from_stderr(value, stderr, options.get("probes", 2), mass / problem.width)

    is_resolved = options["degree"] * broadening > 3 * problem.width
    return Question(ask, options, integral_of(lambda levels: gaussian(levels, x, broadening)), is_resolved)


def row_options(problem, random):
    options = run_options(random)
    if random.integers(4):
        del options["degree"]
    if sp.issparse(problem.A) and random.integers(2):
        options["probing"] = "independent"
    return options


@question("diagonal")
def diagonal(problem, random):
    f, is_smooth = draw_function(problem, random)
    options = row_options(problem, random) | {"kernel": "none" if is_smooth else pick(random, ["none", "jackson"])}
    return Question(
        lambda **given: stated(gpusde.diagonal(problem.A, f, **given)), options, problem.diagonal(f), is_smooth
    )


@question("local_map")
def local_map(problem, random):
    x, broadening = pick(random, problem.levels), pick(random, [0.01, 0.05]) * problem.width
    options = row_options(problem, random)

    def ask(**options):
        found = gpusde.local_map(problem.A, x, broadening=broadening, **options)
        return Answer(found.value, found.error + 1e-13 / broadening)

    return Question(
        ask, options, problem.diagonal(lambda levels: gaussian(levels, x, broadening)), "degree" not in options
    )


def velocities(model):
    """Return a periodic sample's levels and states, and its velocities along x and y between those states."""
    H = (model.matrix if hasattr(model, "matrix") else model.tosparse()).toarray()
    bonds = model.positions - model.positions[:, None]
    bonds -= np.rint(bonds @ np.linalg.inv(model.cell)) @ model.cell
    levels, states = np.linalg.eigh(H)
    return levels, states, [states.conj().T @ (1j * H * bonds[..., axis]) @ states for axis in range(2)]


def optical_conductivity(model, component, z, fermi, temperature, spin=None):
    """Return the Kubo sum over all pairs of levels, for each z = frequency + i broadening."""
    levels, states, along = velocities(model)
    field, current = (along["xy".index(axis)] for axis in component)
    if spin is not None:
        spin = states.conj().T @ spin @ states
        current = (spin @ current + current @ spin) / 2
    occupied = expit((fermi - levels) / temperature)
    gaps = levels[:, None] - levels
    slopes = np.broadcast_to(occupied * (1 - occupied) / temperature, gaps.shape).copy()
    np.divide(occupied - occupied[:, None], gaps, out=slopes, where=np.abs(gaps) > 1e-9)
    return 2j * np.pi / model.volume * np.sum(slopes * current * field.T / np.add.outer(z, gaps), axis=(-2, -1))


def hall_conductivity(model, fermi, temperature):
    """Return the Kubo sum over pairs of levels, one on each side of the gap."""
    levels, _, (along_x, along_y) = velocities(model)
    lower, upper = levels < 0, levels > 0
    occupied = expit((fermi - levels) / temperature)
    filled = occupied[lower, None] - occupied[upper]
    products = (along_x * along_y.T)[np.ix_(lower, upper)].imag
    return -4 * np.pi / model.volume * np.sum(filled * products / (levels[lower, None] - levels[upper]) ** 2)


@question("physics.conductivity")
def conductivity(problem, random):
    """It needs positions and a gap, so it draws its own insulator, and takes the problem's units and precision."""
    t2, mass = pick(random, [(0.15, 0), (-0.2, 0.2), (0.1, 1.3)])
    disorder = pick(random, [0, 0.6])
    model = gpusde.gallery.haldane(10, t2=t2, mass=mass, disorder=disorder, seed=seed_from(random))
    component, fermi = pick(random, ["xy", "xy", "xx"]), pick(random, [0, 0.1, -0.2, 5])
    energy, length = problem.unit, pick(random, [1, 1.42e-10])
    H = (energy * model.matrix).astype(np.result_type(problem.A.dtype, np.complex64))
    options = {"degree": pick(random, [48, 96]), "seed": seed_from(random)}
    options["kernel"] = pick(random, ["jackson", "jackson", "jackson", "jackson-paper", "lorentz", "none"])
    options |= {"probes": pick(random, [4, 8])} if disorder else {"where": [0, 1]}

    def ask(**options):
        sample = {"volume": model.volume * length**2, "cell": model.cell * length}
        c = gpusde.physics.conductivity(H, model.positions * length, component, **sample, **options)
        return stated(c(fermi * energy, 0.005 * energy))

    truth = hall_conductivity(model, fermi, 0.005) if component == "xy" else 0
    return Question(ask, options, truth, options["kernel"] != "none")


@question("Conductivity.optical")
def optical(problem, random):
    """It draws its own sample too, which may be a metal, and the current may carry the sublattice's sign."""
    disorder = pick(random, [0, 0.6, 3])
    model = gpusde.gallery.haldane(10, t2=pick(random, [0, 0.15]), disorder=disorder, seed=seed_from(random))
    component, fermi = pick(random, ["xx", "xy"]), random.uniform(-2, 2)
    temperature, broadening = pick(random, [1e-6, 0.1, 0.3]), pick(random, [0.28, 0.6])
    omega = random.uniform(0, 4, 3)
    spin = pick(random, [None, None, np.resize([1.0, -1.0], 200)])
    energy = problem.unit
    H = (energy * model.matrix).astype(np.result_type(problem.A.dtype, np.complex64))
    options = {"degree": pick(random, [48, 96]), "seed": seed_from(random)}
    options |= {"probes": pick(random, [4, 8])} if disorder else {"where": [0, 1]}

    def ask(**options):
        sample = {"volume": model.volume, "cell": model.cell, "spin": spin}
        c = gpusde.physics.conductivity(H, model.positions, component, **sample, **options)
        return stated(c.optical(omega * energy, fermi * energy, temperature * energy, broadening=broadening * energy))

    dense_spin = None if spin is None else np.diag(spin)
    truth = optical_conductivity(model, component, omega + 1j * broadening, fermi, temperature, dense_spin)
    return Question(ask, options, truth, temperature > 0.1 and broadening > 0.5)
