"""What a fit to data says of itself: its baselines, its units' inputs, and its figures."""

import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
import torch
from oracle import gain
from scipy.linalg import sqrtm

import lpctorch as lpc
from lpctorch import plots
from lpctorch.cli import main
from lpctorch.cli.closing import close
from lpctorch.plots.style import canvas

NAMES = ["Fz", "=Cz", "Pz"]
ROWS = np.random.default_rng(0).laplace(size=(900, 3)) @ [[1, 0.8, 0.5], [0, 1, 0.8], [0, 0, 1]]
ROWS[600:] *= [1.2, 1, 0.8]  # so that a baseline fitted to these rows would differ


@pytest.fixture(scope="module")
def result():
    inputs = lpc.inputs.Samples(ROWS[:600], names=NAMES)
    return lpc.solve(lpc.Problem(inputs, -3, transient_time=2), trials=1)


def anew(result):
    """On inputs for which no baseline is known yet."""
    return replace(result, problem=result.problem.receiving(lpc.inputs.Samples(ROWS[:600])))


def test_baselines_are_fitted_to_the_training_rows_only(result, monkeypatch):
    centred = ROWS - ROWS[:600].mean(0)
    whitening = np.linalg.inv(sqrtm(np.cov(centred[:600].T)))
    found = lpc.baselines(result, ROWS[600:])
    for name, filters in (("no weights", np.eye(3)), ("symmetric whitening", whitening)):
        sizes = np.abs(centred @ filters.T).sum(1) / np.e / np.linalg.det(filters) ** (1 / 3)
        assert found[name] == pytest.approx([sizes[:600].mean(), sizes[600:].mean()], rel=1e-10)
    assert found["ICA"][0] == pytest.approx(lpc.ica_energy(result.problem.inputs, -3), rel=1e-8)
    monkeypatch.setitem(sys.modules, "picard", None)
    assert lpc.baselines(anew(result)) == {name: found[name][:1] for name in found if name != "ICA"}


def test_fit_and_analyze_show_the_baselines(result, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(ROWS, columns=NAMES).to_csv("x.csv", index=False)
    line = "fit --data x.csv --holdout 0.3333 --transient_time 2 --trials 1 --out a"
    assert main(line.split()) == 0
    expected = lpc.baselines(result, ROWS[600:])
    fitted, unseen = expected["symmetric whitening"]
    assert f"symmetric whitening  {fitted:#.6g}, held out {unseen:#.6g}" in capfd.readouterr().out
    table = pd.read_csv("a/baselines.csv", index_col="code")
    assert table.loc["ICA"].tolist() == pytest.approx(expected["ICA"])
    assert table.held_out_energy["this network"] == pytest.approx(lpc.load("a").held_out_energy)
    assert main(["analyze", "a"]) == 0
    assert f"symmetric whitening  {fitted:#.6g}" in capfd.readouterr().out


@pytest.mark.parametrize(("turn", "told"), [(3, True), (0.1, False)])
def test_outputs_that_are_not_their_channels_are_told(result, tmp_path, capfd, turn, told):
    weights = torch.tensor([[0, turn, 0], [-turn, 0, 0], [0, 0, 0]], dtype=torch.float64)
    close(replace(result, blocks=(weights,)), tmp_path, {})
    notice = "2 of 3 units draw most on another one, as 'Fz' does on '=Cz'"
    assert (notice in capfd.readouterr().err) == told
    first = pd.read_csv(tmp_path / "units.csv").query("rank == 1")
    assert first.input.tolist() == (["'=Cz", "Fz", "Pz"] if told else ["Fz", "'=Cz", "Pz"])
    largest = np.abs(gain(weights) * ROWS[:600].std(0)).max(1)
    assert first.gain.abs().tolist() == pytest.approx(largest)
    np.save(tmp_path / "x.npy", ROWS[:600])
    files = f"--data={tmp_path / 'x.npy'}", f"--out={tmp_path / 'y.npy'}"
    assert main(["transform", str(tmp_path / "network.json"), *files]) == 0
    assert ("an output is not its channel" in capfd.readouterr().err) == told


def test_the_report_on_data_shows_what_the_network_did(result):
    figure = plots.report(result)
    panels = {ax.get_title(): ax for ax in figure.axes}
    outputs = result.transform(ROWS[:600]).numpy()
    for title, rows in (("Input", ROWS[:600]), ("Output", outputs)):
        image = panels[f"{title} correlations"].images[0].get_array()
        assert np.asarray(image) == pytest.approx(np.corrcoef(rows.T))
    assert not any(title.startswith("Step response") for title in panels)
    assert "need not be unique" in figure.get_supxlabel()


def test_the_report_from_python_draws_every_baseline_on_both_sets_of_rows(result):
    scored = result.with_held_out(ROWS[600:])
    expected = lpc.baselines(result, ROWS[600:])
    assert lpc.baselines(scored) == expected
    (ax,) = (ax for ax in plots.report(scored).axes if ax.get_title().startswith("Other codes"))
    drawn = np.transpose([bars.datavalues for bars in ax.containers]).tolist()
    assert drawn == [[scored.energy, scored.held_out_energy], *expected.values()]
    assert ax.get_yticklabels()[-1].get_text() == "ICA"


def test_the_lowest_energy_is_drawn_at_zero_and_not_as_a_sudden_gain(result):
    _, (ax,) = canvas(1, 1)
    plots.plot_convergence(ax, result)
    assert min(ax.lines[0].get_ydata()) == 0 > ax.get_ylim()[0]


def test_convergence_is_measured_from_a_trial_that_is_drawn(result):
    trials = [replace(result.trials[0], history=((1, 3.0), (2, 2.0)))] * 100
    trials[1] = replace(trials[1], history=((1, 1.0), (2, 2.0)))  # every second is left out
    _, (ax,) = canvas(1, 1)
    plots.plot_convergence(ax, replace(result, trials=tuple(trials)))
    assert {tuple(line.get_ydata()) for line in ax.lines} == {(0.5, 0)}


def test_too_many_columns_for_the_ica_baseline_are_told(result, monkeypatch):
    monkeypatch.setattr("lpctorch.results.baselines.MOST_ICA_UNITS", 2)
    with pytest.warns(lpc.DataWarning, match="ICA baseline is left out.*ica_energy"):
        assert list(lpc.baselines(anew(result))) == ["no weights", "symmetric whitening"]


def test_a_pdf_embeds_truetype_and_leaves_the_setting(tmp_path):
    before = matplotlib.rcParams["pdf.fonttype"]
    canvas(1, 1)[0].savefig(tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert (b"/FontFile2" in content, b"/Type3" in content) == (True, False)
    assert matplotlib.rcParams["pdf.fonttype"] == before != 42
