import doctest
import inspect
import re
import sys
from dataclasses import fields, is_dataclass
from pydoc import locate

import networkx as nx
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from oracle import ROOT, gaussian, paper_problem, published

import lpctorch as lpc
from lpctorch.training import AnnealingModule

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The annealer's example takes a minute, and has its own tests.
RUNNABLE = [p for p in PAGES if "```python" in p.read_text() and p.stem != "annealer"]


# What each page says of its examples, in terms of the names that they leave.
CLAIMS = {
    "README": "result.gap < 1e-6 and result.sensitivity > 0.999 and result.r_min >= -0.1",
    "circuits": "summary['bits_of_whitening'] < summary['bits'] <= summary['bits_of_best_filter']",
    "data": "result.held_out_energy < lpc.baselines(result)['no weights'][1] and outputs.ndim == 2",
    "predictions": "found.p < 0.05 and found.saved > 0 and group.kept.all()",
    "python": "result.sensitivity > 0.99 and asked.weights.square().sum(1).max() <= 7",
    "sweeps": "[row['status'] for row in rows] == ['converged'] * 4",
    "training": "abs(found.entropy + 8) < 1e-9 and found.r_min >= -0.1 and ring.weights[0, 1] > 0",
    "wiring": "result.measures.connections <= 14 and result.sizes[0].energy <= result.energy",
}


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_do_what_their_page_says(page, tmp_path, monkeypatch, inline):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.S)), names)
    assert eval(CLAIMS[page.stem], names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()


REFERENCE = (ROOT / "docs" / "api.rst").read_text()
LISTED = re.findall(r"auto(?:class|function|exception):: (\S+)", REFERENCE)
PUBLIC = [
    *map(locate, LISTED),
    *(
        getattr(module, name)
        for module in (lpc.inputs, lpc.masks, lpc.ties)
        for name in module.__all__
    ),
]


def test_the_reference_lists_every_name_and_explains_its_attributes():
    assert all(f"lpctorch.{name}\n" in REFERENCE for name in lpc.__all__)
    for each in PUBLIC:
        own = [field.name for field in fields(each)] if is_dataclass(each) else []
        assert [name for name in own if name[0] != "_" and f" {name}: " not in each.__doc__] == []
        assert all(v.__doc__ for v in vars(each).values() if isinstance(v, property))


@pytest.mark.parametrize("subject", [each for each in PUBLIC if ">>>" in each.__doc__])
@pytest.mark.slow
def test_the_examples_of_the_reference_print_what_they_show(subject, tmp_path, monkeypatch, inline):
    monkeypatch.chdir(tmp_path)
    names = {"lpc": lpc, "np": np, "torch": torch, subject.__name__: subject}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(subject), names, "", None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
def test_a_plain_trainer_gives_the_weights_of_solve(paper_result):
    module = AnnealingModule(paper_problem())
    pl.Trainer(max_epochs=-1, accelerator="cpu", logger=False, enable_checkpointing=False).fit(
        module
    )
    assert module.result().weights.equal(paper_result.weights)


@pytest.fixture
def experiments(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")


def test_the_appendix_formulas_give_the_printed_matrices(experiments):
    from paper import appendix

    built = {
        "circulant_fast": appendix.circulant(),
        "circulant_slow": appendix.circulant(-0.9999),
        "bordered": appendix.bordered(),
    }
    for name, weights in built.items():
        assert weights == pytest.approx(published(f"gaussian_{name}"), abs=6e-5)
        assert lpc.measure(weights, gaussian(5)).energy == pytest.approx(2, rel=1e-12)


@pytest.mark.slow
def test_the_image_example_compares_at_equal_entropy(experiments, tmp_path, monkeypatch, capsys):
    import patches

    rows = patches.image_patches(2, 2000)
    for filters in patches.rivals(rows - rows.mean(0), -8).values():
        assert np.linalg.slogdet(filters)[1] == pytest.approx(-8)
    monkeypatch.setattr("lpctorch.solver.multistart.MOST_TRIALS", 16)
    monkeypatch.setattr(sys, "argv", ["patches.py", "--side=2", f"--out={tmp_path}"])
    patches.main()
    energies = dict(re.findall(r"\| (.+?) \| ([\d.]+) \|", capsys.readouterr().out))
    assert float(energies["lateral network"]) < float(energies["uniform gain"]) / 2


def test_the_connectomes_shuffles_keep_every_degree(experiments):
    import connectome

    graph = nx.gnm_random_graph(20, 80, seed=0, directed=True)
    other = connectome.shuffled(graph, 0)
    assert len(set(other.edges) - set(graph.edges)) > 40
    for degrees in ("in_degree", "out_degree"):
        assert dict(getattr(other, degrees)) == dict(getattr(graph, degrees))
