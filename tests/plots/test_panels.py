"""What each public panel draws, for a pair whose figures have closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import gaussian

import lpctorch as lpc
from lpctorch import plots
from lpctorch.plots.style import canvas
from lpctorch.results.result import Size

ROTATION = np.array([[0.0, 2.0], [-2.0, 0.0]])


@pytest.fixture
def ax():
    return canvas(1, 1)[1][0]


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_filters_are_the_rows_of_the_inverse_scaled_to_their_peaks(ax):
    plots.plot_filters(ax, ROTATION, ["Fz", "Cz"])
    assert np.allclose(ax.images[0].get_array(), [[0.5, -1], [1, 0.5]])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Fz", "Cz"]


def test_the_spectrum_shows_the_eigenvalues_and_the_limit(ax):
    plots.plot_spectrum(ax, lpc.measure(ROTATION), -0.25)
    assert np.allclose(sorted(ax.collections[0].get_offsets().tolist()), [[0, -2], [0, 2]])
    assert list(ax.lines[0].get_xdata()) == [-0.25, -0.25]


def test_a_rotation_settles_as_a_lone_unit_does(ax):
    plots.plot_settling(ax, ROTATION)
    for line in ax.lines[:2]:
        times, distances = line.get_xydata().T
        assert distances == pytest.approx(np.exp(-times), rel=1e-6)
    assert labels(ax)[0] == "network, transient time 1"


def test_responses_have_a_series_for_each_input(ax):
    plots.plot_responses(ax, [[1, -2, 0], [0, 3, 1]], ["one", "two"])
    assert [list(line.get_ydata()) for line in ax.lines[:2]] == [[1, -2, 0], [0, 3, 1]]
    assert labels(ax) == ["one", "two"]


def test_the_step_response_follows_the_most_responsive_unit(ax):
    plots.plot_step_response(ax, lpc.simulate(ROTATION, [1, 0]), names=["Fz", "Cz"])
    times, outputs = ax.lines[0].get_xydata().T
    exact = 0.4 - np.exp(-times) * (0.4 * np.cos(2 * times) + 0.2 * np.sin(2 * times))
    assert outputs == pytest.approx(exact, abs=2e-3)
    assert labels(ax) == ["unit Cz"]


def test_sizes_set_the_result_apart_from_the_networks_that_were_passed(ax):
    result = lpc.solve(lpc.Problem(gaussian(2), -2), trials=1)
    sizes = Size(12, None, 1.0), Size(8, None, 1.5), Size(2, None, 3.0)
    plots.plot_sizes(ax, replace(result, sizes=sizes))
    passed, last, bound = (line.get_xydata().tolist() for line in ax.lines)
    assert (passed, last) == ([[12, 1], [8, 1.5]], [[2, 3]])
    assert bound[0][1] == result.bound


def test_the_wiring_tells_two_way_connections_from_one_way_ones(ax):
    places = [[0, 0], [1, 0], [0, 2]]
    plots.plot_wiring(ax, [[0, 1, 0], [-1, 0, 0], [0, 3, 0]], places)
    both, single = ([s.tolist() for s in each.get_segments()] for each in ax.collections[:2])
    assert (both, single) == ([places[:2]], [[places[2], places[1]]])
    assert labels(ax) == ["1 two-way", "1 one-way"]
