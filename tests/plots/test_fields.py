import numpy as np
import pytest
from matplotlib.figure import Figure
from oracle import decaying, gain, lattice, random_weights

import lpctorch as lpc
from lpctorch.cli.closing import close
from lpctorch.plots import plot_profile, plot_receptive_fields, report


def test_a_field_is_a_row_of_the_gain_drawn_where_its_inputs_lie():
    weights = random_weights(9, size=0.1)
    ax = Figure().subplots()
    plot_receptive_fields(ax, weights, lattice(3))
    discs = ax.child_axes[0].collections[0]
    np.testing.assert_allclose(discs.get_array(), gain(weights)[4] / gain(weights)[4, 4])
    np.testing.assert_allclose(discs.get_offsets(), lattice(3))


def test_the_profile_is_the_mean_at_each_distance():
    ax = Figure().subplots()
    plot_profile(ax, [[0, 0.5], [0.1, 0]], [0, 3])
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0, 1], [3, -0.3]])
    with pytest.raises(lpc.InputError, match="positions"):
        plot_profile(ax, np.zeros((2, 2)))


def test_the_profile_of_a_ring_wraps_round_even_after_a_reload(tmp_path):
    around = abs(np.arange(6) - np.arange(6)[:, None])
    inputs = lpc.inputs.Gaussian(0.5 ** np.minimum(around, 6 - around))
    tie = lpc.ties.by_distance(range(6), period=6)
    lpc.solve(lpc.Problem(inputs, None, -0.9, tie=tie, positions=range(6))).save(tmp_path / "r")
    ax = Figure().subplots()
    plot_profile(ax, result := lpc.load(tmp_path / "r"))
    row = gain(result.weights.numpy())[0]
    distances, gains = ax.lines[-1].get_data()
    assert distances.tolist() == [0, 1, 2, 3][: len(distances)]
    np.testing.assert_allclose(gains, (row / row[0])[: len(gains)])


def test_a_run_with_positions_shows_its_fields_and_what_speed_costs(tmp_path, capsys):
    points = lattice(3)
    more = {"positions": points, "tie": lpc.ties.by_distance(points), "objective": lpc.Infomax()}
    fast, slow = (lpc.solve(lpc.Problem(decaying(points), None, r, **more)) for r in (-0.1, -0.99))
    assert {"Receptive fields", "Profile of the fields"} < {
        a.get_title() for a in report(fast).axes
    }
    close(fast, tmp_path, {})
    assert f"Speed costs {fast.objective - slow.objective:.3g} bits" in capsys.readouterr().out
    close(slow, tmp_path, {})
    assert "Speed costs" not in capsys.readouterr().out
