"""The examples of docs/counts.md, on the files that they name."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.counts import writers
from tests.oracles import ROOT


@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
def test_the_examples_run(tmp_path, monkeypatch, file):
    anndata = pytest.importorskip("anndata")
    monkeypatch.chdir(tmp_path)
    writers.cell_ranger_3(tmp_path / "filtered_feature_bc_matrix")
    file("a\tActb\nb\tMyc\nc\tFos\n", "filtered_feature_bc_matrix/features.tsv.gz")
    writers.loom(tmp_path).rename("velocyto.loom")
    obs = pd.DataFrame({"dose": [0.2, 0.2, 0.2, 0.4], "replicate": [1, 2, 3, 1]}, writers.BARCODES)
    anndata.AnnData(np.array(writers.SPLICED.T), obs, pd.DataFrame(index=writers.NAMES)).write_h5ad("data.h5ad")
    file("RNA_nuc,RNA_cyto\n1,2\n", "cells.csv")
    file("0min,30min,1h\n1,2,3\n", "course.csv")
    for name in ("unspliced", "spliced", "before", "after", "ctrl", "stim"):
        file("gene,a,b\ng,1,2\n", f"{name}.csv")
    file(",cluster\na,1\nb,2\n", "metadata.csv")
    file("sample,dose\nctrl,0\nstim,10\n", "samples.csv")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/counts.md").read_text(), re.DOTALL):
        exec(block, names)
    assert names["deep"].totals.tolist() == [31, 14]
