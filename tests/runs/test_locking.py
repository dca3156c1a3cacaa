"""One run at a time in a folder. test_cli.py resumes a run that was killed while it held one."""

import errno
from pathlib import Path

import numpy as np
import pytest

import lpctorch as lpc
from lpctorch.cli import closing, main
from lpctorch.runs.locking import locked

PROBLEM = "--data=x.npy --r_min=-0.9 --out=a"
RUNS = [
    f"fit {PROBLEM} --trials=1",
    f"fit {PROBLEM} --batch_size=50 --trainer.max_steps=1",
    f"anneal {PROBLEM} --trials=1 --moves=100",
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.random.default_rng(0).laplace(size=(50, 2)))


@pytest.mark.filterwarnings("ignore::lpctorch.ConvergenceWarning")
@pytest.mark.parametrize("first", RUNS, ids=["solver", "minibatches", "annealer"])
def test_a_run_keeps_all_others_out_until_it_has_written_its_result(first, monkeypatch, capfd):
    others = [f"{run} --seed=1 {flag}" for run in RUNS for flag in ("", "--overwrite")]
    codes = []
    write_result = closing.write_result

    def write_after_the_others(folder, result):
        monkeypatch.setattr(closing, "write_result", write_result)
        codes.extend(main(other.split()) for other in others)
        write_result(folder, result)

    monkeypatch.setattr(closing, "write_result", write_after_the_others)
    main(first.split())
    assert codes == [2] * len(others)
    assert capfd.readouterr().err.count("a is in use by another") == len(others)
    assert lpc.load("a").seed == 0
    main(others[1].split())
    assert lpc.load("a").seed == 1


def test_a_run_that_fails_leaves_its_folder_free_and_clean():
    (folder := Path("a")).mkdir()
    with pytest.raises(KeyboardInterrupt), locked(folder):
        raise KeyboardInterrupt
    assert not any(folder.iterdir())
    with locked(folder), pytest.raises(lpc.InputError, match="in use"), locked(folder):
        pass


@pytest.mark.parametrize("number", [errno.ENOSYS, 524])
def test_a_file_system_without_locks_still_takes_a_run(number, monkeypatch):
    def unsupported(*_):
        raise OSError(number, "not supported")

    monkeypatch.setattr("fcntl.flock", unsupported)
    assert main(RUNS[0].split()) == 0


def test_a_lock_that_cannot_be_opened_is_named(capfd):
    Path("a/.lpctorch.lock").mkdir(parents=True)
    assert main(RUNS[0].split()) == 2
    assert "cannot lock a/.lpctorch.lock" in capfd.readouterr().err
