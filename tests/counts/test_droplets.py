"""Empty droplets are noticed, and ranges in `where` leave them out."""

import re

import numpy as np
import pandas as pd
import pytest

from sbml_pathint import ArgumentError, PathIntWarning, read_counts
from tests.counts import writers


def droplets(seed, n_empty):
    """A frame of 60 cells of uneven depth, followed by droplets with a little ambient RNA."""
    random = np.random.default_rng(seed)
    depth = 10 ** random.uniform(2, 4)
    depths = depth * np.concatenate([random.lognormal(0, 0.4, 60), 0.01 * random.exponential(1, n_empty)])
    return pd.DataFrame(random.poisson(np.outer(depths, random.dirichlet(np.ones(12))))).add_prefix("g")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_empty_droplets_are_named_with_a_remedy_that_works(seed):
    read_counts(droplets(seed, 0), genes="columns")
    frame = droplets(seed, 60 * (1 + seed**2))
    with pytest.warns(PathIntWarning, match="may be empty droplets") as caught:
        read_counts(frame, genes="columns", select="g0")
    remedy = re.search(r"--where total=(\d+\.\.)", str(caught[0].message))[1]
    kept = read_counts(frame, genes="columns", where={"total": remedy}).cells.index.astype(int)
    assert set(range(60)) <= set(kept) and len(kept) < 70


@pytest.mark.filterwarnings("error")
def test_silent_cells_of_a_few_genes_are_not_empty_droplets():
    assert read_counts(droplets(0, 600).iloc[:, :3], genes="columns").n_cells == 660


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["raw_feature_bc_matrix", "Solo.out/GeneFull/raw", "counts_unfiltered"])
def test_the_name_of_an_unfiltered_folder_is_noticed(tmp_path, name):
    path = writers.cell_ranger_3(tmp_path / name)
    with pytest.warns(PathIntWarning, match="unfiltered matrix"):
        read_counts(path)
    assert read_counts(path, where={"total": "14.."}).totals.tolist() == [31, 14, 300]
    read_counts(writers.cell_ranger_3(tmp_path / "data" / "raw"))


def test_ranges_include_their_ends():
    frame = pd.DataFrame({"size": [0.5, 1, 2, np.nan], "total": [4, 3, 2, 1], "RNA": [1, 2, 3, 4]})
    counts = read_counts(frame, columns="RNA")
    for where, expected in (({"size": "..1"}, [1, 2]), ({"size": [0.5, "2..3"]}, [1, 3]), ({"total": "3.."}, [1, 2])):
        assert counts.select_cells(where)[0].counts[:, 0].tolist() == expected
    with pytest.raises(ArgumentError, match=r"a range within 0.5\.\.2"):
        counts.select_cells({"size": "3.."})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["tenx/filtered_feature_bc_matrix.h5", "scvelo/dentategyrus_100obs.h5ad"])
def test_published_filtered_cells_are_not_called_empty(shared, name):
    if name.endswith(".h5ad"):
        pytest.importorskip("anndata")
    assert "droplets" not in read_counts(shared / "counts" / name).summary
