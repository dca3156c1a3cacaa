"""Numba's cache saves time, and must never stop a run."""

import numba
import pytest

from lpctorch.reference.compiling import cached


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the function as a new process would, with nothing compiled in memory."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return cached(double)

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_is_cut_short_is_rebuilt(fresh, tmp_path, suffix):
    fresh()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert fresh()(2) == 4
    again = fresh()
    assert (again(3), sum(again.stats.cache_hits.values())) == (6, 1)


def test_a_cache_that_cannot_be_written_is_done_without(fresh, tmp_path, file_size_limit):
    with file_size_limit(2000):
        assert fresh()(2) == 4
    assert not list(tmp_path.rglob("*.nbc"))
