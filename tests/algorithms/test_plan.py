"""A run's plan can be made, printed and judged without a single product."""

from dataclasses import replace

import pytest

import gpusde
from gpusde._algorithms.plan import plan_attempt, plan_run
from gpusde._base.options import Arguments, check_options
from gpusde._operators.accept import accept

from ..support import hermitian

A = hermitian(100)
BOUNDS = (-9.0, 9.0)


def plans(matrix=A, lanczos=False, previous=None, saved_job=None, outliers=0, **arguments):
    source, options = accept(matrix), check_options(Arguments(**arguments))
    run = plan_run(source, options, lanczos, previous, saved_job or {})
    return run, plan_attempt(run, source, options, 7, BOUNDS, outliers, previous and previous.bulk)


def test_planning_takes_no_product():
    run, attempt = plans(gpusde.Operator(pytest.fail, 100), resolution=0.5, probes=5)
    assert "probes=5" in repr(run)
    assert (attempt.recurrence, attempt.degree, attempt.seed) == ("chebyshev", 57, 7)  # 57 is 9 pi / 0.5, rounded up


@pytest.mark.parametrize(
    ("case", "recurrence"),
    [
        ({"lanczos": True}, "lanczos"),
        ({"outliers": 2}, "deflated chebyshev"),
        ({"lanczos": True, "outliers": 2}, "deflated lanczos"),
        ({"matrix": gpusde.Operator(pytest.fail, 100, exact=False)}, "noisy chebyshev"),
    ],
)
def test_the_recurrence(case, recurrence):
    assert plans(**case)[1].recurrence == recurrence


def test_probes_that_cover_the_bulk_become_the_exact_trace():
    assert [plans(probes=97, outliers=outliers)[1].probes for outliers in (2, 3)] == [97, 100]


def test_probes_are_reused_only_at_the_same_degree():
    previous = gpusde.moments(A, degree=10, probes=4, bounds=BOUNDS)._record
    assert [plans(previous=previous, degree=degree)[1].reused_probes for degree in (10, 12)] == [4, 0]


def test_a_checkpoint_keeps_the_decisions_that_it_was_begun_with():
    fresh, resumed = (plans(saved_job=saved)[0] for saved in ({}, {"slq": False, "variant": None}))
    assert (fresh.for_coarse_products().lanczos, fresh.may_deflate) == (True, True)
    assert resumed.for_coarse_products() == replace(fresh, may_choose_lanczos=False, may_deflate=False)
