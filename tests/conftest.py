import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.oracles import ROOT

os.environ.setdefault("MPLBACKEND", "Agg")
# Scripts that tests start use this checkout, whichever is installed, and hear Ctrl-C even in a background job.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
