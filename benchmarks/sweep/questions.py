"""What a question is, and the options and functions that questions are drawn from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from .matrices import pick

QUESTIONS = {}
"""For the name in the table, the function that draws the question from a `Problem` and a generator."""
COVERED = set()
"""The public names whose results some question holds against the truth."""


class Answer(NamedTuple):
    value: Any
    error: Any


class Question(NamedTuple):
    ask: Callable[..., Answer]
    """It takes the options, some of which advice may replace."""
    options: dict
    truth: Any
    is_smooth: bool = False
    """Whether a well-conditioned matrix should seldom give a warning."""


def question(name, *also):
    """Register a function that draws a question, or returns None if the problem does not suit it."""

    def register(draw):
        QUESTIONS[name] = draw
        COVERED.update(each for each in (name, *also) if not each.endswith("="))  # an option is no public name
        return draw

    return register


def run_options(random):
    return {
        "degree": pick(random, [48, 96, 128, 300]),
        "probes": pick(random, [4, 4, 8, 16, 64]),
        "seed": int(random.integers(2**31)),
    }


def draw_function(problem, random):
    """Return f, and whether it is smooth on the scale of the spectrum's width."""
    low, width, unit = problem.levels[0], problem.width, problem.unit
    middle = problem.at(random.uniform(0.2, 0.8))
    smooth = [
        lambda x: np.exp(-4 * (x - low) / width),
        lambda x: ((x - low) / width) ** 2,
        lambda x: expit((middle - x) / (0.05 * width)),
        lambda x: 2 + np.exp(10j * (x - low) / width),
    ]
    hard = [
        lambda x: np.exp(-40 * (x - low) / width),
        lambda x: np.exp(30 * (x - low) / width),
        lambda x: 1.0 * (x < middle),
        lambda x: np.abs(x - middle) / width,
    ]
    if low > 1e-6 * unit:
        hard += [lambda x: np.log(x / unit), lambda x: unit / x, lambda x: np.sqrt(x / unit)]
    is_smooth = random.random() < 0.5
    return pick(random, smooth if is_smooth else hard), is_smooth


def gaussian(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)


def from_interval(value, interval, truth):
    """Return the answer whose error reaches to the end of the interval on the truth's side."""
    low, high = interval
    if low <= truth <= high:
        return Answer(value, max(abs(value - low), abs(high - value)))
    # The interval has missed, which a value that happens to be near the truth must not hide.
    return Answer((low + high) / 2, (high - low) / 2)


def from_stderr(value, stderr, probes, height):
    """Return the answer of a curve that states only its noise. It is read to a thousandth of its usual height."""
    return Answer(value, stdtrit(probes - 1, 0.975) * stderr + 1e-3 * height)
