"""SciPy's reader is used only where it gives what ours does."""

import gzip
import re

import numpy as np
import pytest

import gpusde
from gpusde._io import quick_market, text
from gpusde._io.plain_numbers import are_plain
from gpusde._io.tables.table import Table

NUMBER = r"[+-]?(?=[\d.])\d*\.?\d*([eE][+-]?\d+)?"
NUMBERS = [
    "7",
    "-2.5",
    "1e3",
    "-.5E-2",
    "3.",
    "1.2345678901234567e+100",
    "1e-999",
    "1e999",
    "4.9e-324",
    "0" * 150 + "12",
]


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(quick_market, "_MIN_LINES", 0)


def lines(rng, indices, values, count):
    def line():
        cells = [*map(str, rng.integers(1, 13, indices)), *rng.choice(NUMBERS, values)]
        return (
            rng.choice(["", " "]) + rng.choice([" ", "\t", "   "]).join(cells) + rng.choice(["", "", " ", "\r", "\n"])
        )

    return "".join(f"{line()}\n" for _ in range(count))


def damaged(rng, content):
    at = rng.integers(len(content) - 1)
    return content[:at] + "".join(rng.choice(list(" \n\r.,-+eEdx1%\0"), rng.integers(3))) + content[at + 1 :]


@pytest.mark.parametrize(("indices", "values"), [(2, 0), (2, 1), (2, 2), (0, 1)])
def test_the_check_agrees_with_a_regular_expression(indices, values):
    row = "[ \t]+".join([r"\d+"] * indices + [NUMBER] * values)
    pattern, rng, verdicts = re.compile(rf"[ \t]*({row})?[ \t]*\r?"), np.random.default_rng(values), []
    for _ in range(600):
        content = damaged(rng, lines(rng, indices, values, 9))
        verdicts.append(all(map(pattern.fullmatch, content.split("\n"))))
        assert are_plain(content.encode(), indices, values) == verdicts[-1], content
    assert 0.1 < np.mean(verdicts) < 0.9


def outcome(path):
    try:
        A = gpusde.read_matrix(path)
    except ValueError as error:
        return str(error)
    return A.dtype, repr(((A if isinstance(A, np.ndarray) else A.toarray()) + 0).tolist())


@pytest.mark.parametrize(
    ("kind", "sizes", "values"),
    [
        ("coordinate pattern", "12 12 6", 0),
        ("coordinate integer", "12 12 6", 1),
        ("coordinate complex", "12 12 6", 2),
        ("array real", "2 3", 1),
    ],
)
def test_both_readers_agree_on_damaged_files(write, monkeypatch, kind, sizes, values):
    monkeypatch.setattr(text, "_RAW_CHUNK", 30)
    rng, header = np.random.default_rng(values), f"%%MatrixMarket matrix {kind} general\n{sizes}\n"
    bodies = [lines(rng, 2 * ("array" not in kind), values, 6) for _ in range(150)]
    paths = [write(f"{at}.mtx", header + damaged(rng, body)) for at, body in enumerate(bodies)]
    with_scipy = list(map(outcome, paths))
    monkeypatch.setattr(quick_market, "read", lambda *_: None)
    assert with_scipy == list(map(outcome, paths))
    assert 10 < sum(isinstance(found, str) for found in with_scipy) < 140


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_well_formed_files_take_the_quick_way(write, monkeypatch, pack, ending):
    monkeypatch.delattr(Table, "blocks")
    content = "%%MatrixMarket matrix coordinate real symmetric\n% é\n\n2 2 2\n1 1 2\n 2  1 -1e+0 ".replace("\n", ending)
    assert gpusde.read_matrix(write("a.mtx", pack(content.encode()))).toarray().tolist() == [[2, -1], [-1, 0]]
