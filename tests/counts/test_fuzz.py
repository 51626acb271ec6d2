import subprocess
import sys

import pytest

from tests.oracles import ROOT


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
@pytest.mark.parametrize(
    ("form", "cases"), [("market", 100), ("market.gz", 30), ("workbook", 50), ("10x", 12), ("loom", 12), ("h5ad", 12)]
)
def test_a_damaged_file_is_read_or_refused_within_caps(form, cases):
    pytest.importorskip("anndata")
    command = [sys.executable, "-m", "tests.counts.fuzz", form, str(cases)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
