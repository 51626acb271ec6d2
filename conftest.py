"""Settings for the examples in the package's docstrings, which run as doctests. Those for tests/ are in that folder."""

import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _run_doctests_in_a_temporary_directory(request):
    """Give each doctest an empty working directory, and close the figures that it opens."""
    if isinstance(request.node, pytest.DoctestItem):
        import matplotlib.pyplot as plt

        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.addfinalizer(lambda: plt.close("all"))
