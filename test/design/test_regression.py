"""The package's one least-squares fit."""

import numpy as np
import pytest

from ccf_controller.core.regression import covariance_of, fit_linear


def test_the_fit_does_not_depend_on_the_units_of_the_columns():
    random = np.random.default_rng(0)
    columns = random.normal(size=(200, 3))
    target = columns @ (1.0, -2.0, 3.0) + 0.1 * random.normal(size=200)
    units = np.array([1e-9, 1.0, 1e9])
    expected = np.linalg.lstsq(columns, target, rcond=None)[0]
    assert fit_linear(columns * units, target).coefficients * units == pytest.approx(expected, rel=1e-9)


def test_standard_errors_match_the_scatter_of_repeated_fits():
    random = np.random.default_rng(1)
    columns = random.normal(size=(100, 2))
    fits = [fit_linear(columns, random.normal(size=100)) for _ in range(500)]
    scatter = np.std([fit.coefficients for fit in fits], axis=0)
    assert np.mean([fit.standard_errors() for fit in fits], axis=0) == pytest.approx(scatter, rel=0.1)


def test_a_column_of_zeros_gets_no_coefficient_and_a_huge_error():
    fit = fit_linear(np.array([[1.0, 0.0], [1.0, 0.0]]), np.array([1.0, 3.0]))
    assert fit.coefficients == pytest.approx([2.0, 0.0])
    assert fit.standard_errors()[1] > 1e50


def test_a_prior_draws_only_its_own_coefficient_to_zero():
    fit = fit_linear(np.eye(2), np.array([4.0, 4.0]), prior=np.array([0.0, 3.0]))
    assert fit.coefficients == pytest.approx([4.0, 1.0])


def test_a_stack_of_gram_matrices_is_inverted_one_by_one():
    columns = np.random.default_rng(2).normal(size=(4, 10, 3))
    grams = columns.transpose(0, 2, 1) @ columns
    assert covariance_of(grams, 0.5) == pytest.approx(np.linalg.inv(grams + 0.5 * np.eye(3)))
