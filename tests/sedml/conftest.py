import matplotlib.pyplot as plt
import pytest

import sbml_pathint as spi
from tests.sedml.writing import BIRTH_DEATH, sedml, write


@pytest.fixture
def report(tmp_path):
    """Run the file that `sedml` makes of the arguments, and give its report."""

    def run(*arguments, antimony=BIRTH_DEATH, options=None, **parts):
        return spi.run(write(tmp_path, sedml(*arguments, **parts), antimony), **options or {}).tables["report"]

    yield run
    plt.close("all")
