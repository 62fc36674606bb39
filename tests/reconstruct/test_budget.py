"""The error budget, and the warning that is made from it."""

import pickle

import numpy as np
import pytest

from gpusde._base.messages import try_any_of
from gpusde._reconstruct.errors.budget import Budget, Estimate, Term
from gpusde._reconstruct.errors.report import report

REMEDIES = {term: f"Mend {term.name}." for term in Term}


@pytest.mark.parametrize("largest", range(4))
def test_the_error_is_the_sum_and_the_warning_names_the_largest_term(largest):
    budget, term = Budget(*(1 + np.eye(4)[largest])), list(Term)[largest]
    assert budget.error == 5
    assert report("x", 3.0, budget, REMEDIES) == (
        f"x, 3, may be off by 5. The largest term is {term.value}: Mend {term.name}."
    )


def test_the_warning_is_about_the_doubtful_entry_with_the_fewest_digits():
    budget = Budget(noise=np.array([[9, 1, 0]]), truncation=0, rounding=np.array([[0, 0, 0.5]]), bounds=0)
    message = report("x", np.array([[1, 100, 1]]), budget, REMEDIES, np.array([[False, True, True]]))
    assert message.startswith("entry 0, 2 of x, 1, may be off by 0.5. The same goes for 1 more.")
    assert message.endswith("Mend ROUNDING.")


def test_a_term_that_is_unknown_makes_the_error_infinite():
    budget = Budget(noise=1, truncation=np.nan, rounding=0, bounds=0)
    assert (budget.error, budget.largest()) == (np.inf, Term.TRUNCATION)
    assert (Budget(1, 0, 0, 0) * np.inf).bias == 0


def test_an_estimate_is_a_pair_that_keeps_its_error():
    estimate = pickle.loads(pickle.dumps(Estimate._of(np.array([2.0]), 0.1, Budget(0.25, 0.5, 0, 0), ())))
    assert (tuple(estimate), estimate.error, type(estimate.value)) == ((2, 0.1), 0.75, float)


def test_remedies_that_do_not_apply_are_left_out():
    assert (try_any_of("a", None), try_any_of("a", None, "b", "c")) == ("Try a.", "Try a, b, or c.")
