"""Time and memory to read 20,000 genes in 10,000 cells, and in ten times the cells. Text tables have a tenth.

One value in twenty is not zero. Each figure comes from a fresh process, and times are processor time. The
yardstick is a library that loads the same file whole. The larger size is measured for .h5ad, and with
`python -m benchmarks.reading all` for each sparse format, which takes minutes and 3 GB of disk.
"""

import functools
import sys
import tempfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from benchmarks.timing import duration, in_new_process, table

GENES, CELLS, DENSITY = 20_000, 10_000, 0.05
NAMES = [f"G{n}" for n in range(GENES)]
SETUP = (
    "import os, warnings, anndata, h5py, numpy, pandas, scipy.io, scipy.sparse, sbml_pathint as spi; "
    "warnings.simplefilter('ignore'); spi.read_counts([1])"
)


def barcodes(matrix):
    return [f"C{n}" for n in range(matrix.shape[0])]


def simulate():
    """A row for each cell."""
    random = np.random.default_rng(1)
    blocks = [scipy.sparse.csr_matrix(random.random((500, GENES), np.float32) < DENSITY) for _ in range(CELLS // 500)]
    matrix = scipy.sparse.vstack(blocks, "csr").astype(np.int32)
    matrix.data = random.geometric(0.5, matrix.nnz).astype(np.int32)
    return matrix


def h5ad(folder, matrix):
    path = folder / "a.h5ad"
    anndata.AnnData(matrix, pd.DataFrame(index=barcodes(matrix)), pd.DataFrame(index=NAMES)).write_h5ad(path)
    return path, "anndata.read_h5ad(path).X.tocsc()"


def tenx(folder, matrix):
    with h5py.File(folder / "a.h5", "w") as file:
        group = file.create_group("matrix")
        for name in ("data", "indices", "indptr"):
            group.create_dataset(name, data=getattr(matrix, name), compression=1, shuffle=True)
        group["shape"], group["barcodes"] = matrix.shape[::-1], np.array(barcodes(matrix), "S")
        group["features/id"] = group["features/name"] = np.array(NAMES, "S")
    arrays = "tuple(h5py.File(path)['matrix'][name][()] for name in ('data', 'indices', 'indptr'))"
    return folder / "a.h5", f"scipy.sparse.csr_matrix({arrays}).tocsc()"


def market(folder, matrix):
    scipy.io.mmwrite(folder / "matrix.mtx", matrix.T)
    (folder / "genes.tsv").write_text("\n".join(NAMES))
    (folder / "barcodes.tsv").write_text("\n".join(barcodes(matrix)))
    return folder / "matrix.mtx", "scipy.io.mmread(path).tocsr()"


def loom(folder, matrix):
    with h5py.File(folder / "a.loom", "w") as file:
        dense = file.create_dataset("matrix", matrix.shape[::-1], "uint16", chunks=(64, 64), compression=2)
        for start in range(0, matrix.shape[0], 640):
            dense[:, start : start + 640] = matrix[start : start + 640].astype("uint16").T.toarray(order="C")
        file["row_attrs/Gene"], file["col_attrs/CellID"] = np.array(NAMES, "S"), np.array(barcodes(matrix), "S")
    return folder / "a.loom", "scipy.sparse.csr_matrix(h5py.File(path)['matrix'][()])"


def long_table(folder, matrix):
    entries = matrix.tocoo()
    pd.DataFrame({"cell": entries.row, "gene": entries.col, "count": entries.data}).to_csv(
        folder / "a.csv", index=False
    )
    return folder / "a.csv", "pandas.read_csv(path, dtype={'cell': str, 'gene': str})"


def wide_table(folder, matrix):
    by_gene, line = matrix.T.tocsr(), np.full(2 * matrix.shape[0], ord(","), np.uint8)
    with open(folder / "a.csv", "wb") as file:
        file.write(",".join(["Geneid", "Length", *barcodes(matrix)]).encode())
        for gene, name in enumerate(NAMES):
            line[1::2] = ord("0") + np.minimum(by_gene[gene].toarray()[0], 9)
            file.write(f"\n{name},1000".encode() + line.tobytes())
    return folder / "a.csv", "pandas.read_csv(path, index_col=0)"


def run(path, *statements):
    """The processor time of each statement, with that of child processes, and the memory that they add, in MB."""
    log = path.with_name("times")
    setup = f"{SETUP}; path = {str(path)!r}; ends = [sum(os.times()[:4])]"
    steps = [f"{statement}\nends.append(sum(os.times()[:4]))" for statement in statements]
    peak = in_new_process(setup, "\n".join([*steps, f"numpy.savetxt({str(log)!r}, ends)"]))[1]
    return *np.diff(np.loadtxt(log)), peak - idle_memory()


@functools.cache
def idle_memory():
    return in_new_process(SETUP, "pass")[1]


def measure(name, write, matrix):
    with tempfile.TemporaryDirectory() as folder:
        path, whole = write(Path(folder), matrix)
        usual, usual_memory = run(path, whole)
        read, visit, memory = run(
            path, "counts = spi.read_counts(path)", f"for at in range(0, {GENES}, 10): counts[at]"
        )
    sizes = (f"{megabytes:,.0f} MB" for megabytes in (memory, usual_memory))
    return name, f"{matrix.shape[0]:,}", duration(read), f"{read / usual:.1f}×", duration(visit / (GENES / 10)), *sizes


def main(*, all_formats=False):
    matrix = simulate()
    sparse = {".h5ad": h5ad, "10x .h5": tenx, "Matrix Market": market}
    text = {"long CSV": long_table, "CSV, a row per gene": wide_table}

    def rows():
        for name, write in text.items():
            yield measure(name, write, matrix[: CELLS // 10])
        for name, write in (sparse | {".loom": loom}).items():
            yield measure(name, write, matrix)
        larger = sparse if all_formats else {".h5ad": h5ad}
        for name, write in larger.items():
            yield measure(name, write, scipy.sparse.vstack([matrix] * 10, "csr"))

    columns = ["Format", "Cells", "Read", "Against loading it whole", "Then, one gene", "Memory", "Loaded whole"]
    table("Reading 20,000 genes", columns, rows())


if __name__ == "__main__":
    main(all_formats="all" in sys.argv)
