"""Settings and fixtures for all the tests."""

import os
import signal
import sys
import sysconfig
import traceback
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import sbml_pathint
from tests.oracles import ROOT

PACKAGE_PARENT = Path(sbml_pathint.__file__).resolve().parents[1]
"""The checkout, or site-packages under `make test-installed`."""

IS_PLAIN_INSTALL = bool(os.environ.get("SBML_PATHINT_REQUIRE_INSTALLED"))
OPTIONAL_PACKAGES = {"anndata", "dask", "distributed", "emcee", "phrasedml"}

# Scripts that tests start use the same copy of the package as the tests, and hear Ctrl-C even in a background job.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE_PARENT), str(ROOT), os.environ.get("PYTHONPATH")]))
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """Stop if a plain install is to be tested, but the checkout or an old pandas has taken its place."""
    if not IS_PLAIN_INSTALL:
        return
    if Path(sysconfig.get_path("purelib")).resolve() != PACKAGE_PARENT:
        raise pytest.UsageError(f"sbml_pathint comes from {PACKAGE_PARENT}, and not from a plain install.")
    if sys.version_info >= (3, 11) and int(version("pandas").split(".")[0]) < 3:  # pandas 3 needs Python 3.11
        raise pytest.UsageError(f"users get pandas 3 or later, but this environment has {version('pandas')}.")


def pytest_report_header():
    return f"sbml_pathint from {PACKAGE_PARENT}, with pandas {version('pandas')} and NumPy {version('numpy')}"


def pytest_ignore_collect(collection_path):
    """Keep the search for doctests from importing the tests' helper modules, which may need optional packages."""
    return True if collection_path.suffix == ".py" and not collection_path.name.startswith("test_") else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """On a plain install, skip a test that imports an optional package. If the package imports one, that fails."""
    try:
        return (yield)
    except ModuleNotFoundError as error:
        importer = Path(traceback.extract_tb(error.__traceback__)[-1].filename).resolve()
        if IS_PLAIN_INSTALL and error.name in OPTIONAL_PACKAGES and importer.is_relative_to(ROOT / "tests"):
            pytest.skip(f"it needs {error.name}, which a plain install does not bring")
        raise


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's models and data, which lies beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        message = "third-party models and data are not beside the checkout, in ../shared"
        if os.environ.get("SBML_PATHINT_REQUIRE_SHARED"):
            pytest.fail(message)
        pytest.skip(message)
    return folder
