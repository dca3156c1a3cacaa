import pytest
from hypothesis import settings
from oracle import paper_problem

import lpctorch as lpc

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def paper_result():
    return lpc.solve(paper_problem())


def pytest_configure(config):
    # Most data rings without a limit. test_transient.py tests the warning.
    config.addinivalue_line("filterwarnings", "ignore::lpctorch.TransientWarning")
