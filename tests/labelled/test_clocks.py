"""Sparse cells are signals, however evenly their responses build up."""

import numpy as np
import pytest

from lpctorch.labelled.signals import find_non_signals


def dose_responses(random, rows):
    """Silent in most series of concentrations, and rising through the others."""
    doses = random.integers(4, 9)
    series = (rows // doses, 1)
    heights = (random.random(series) < random.uniform(0.02, 0.4)) * random.lognormal(0, 0.5, series)
    return (heights / (1 + np.exp(random.uniform(0, doses, series) - np.arange(doses)))).ravel()


def ramps(random, rows):
    events = random.random(rows) < 10 ** random.uniform(-2.5, -1.3)
    return np.convolve(events, np.arange(random.integers(3, 12))).astype(float)


def counts(random, rows):
    return random.poisson(10 ** random.uniform(-3, 1), rows).astype(float)


@pytest.mark.parametrize("make", [dose_responses, ramps, counts])
def test_a_sparse_cell_is_no_clock_but_the_counter_beside_it_is(make):
    for seed in range(100):
        cell = make(np.random.default_rng(seed), 1000)
        found = find_non_signals(np.c_[cell, np.arange(len(cell)) % 50], None)
        assert [column for column in found if found[column].certain] == [1]
