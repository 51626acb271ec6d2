"""One small data set, written as each tool writes it."""

import gzip
import io

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

IDS, NAMES, BARCODES = ["E1", "E2", "E3"], ["Actb", "Café", "NA"], ["AA-1", "AC-1", "AG-1", "AT-1"]
SPLICED = np.array([[30, 12, 7, 0], [0, 2, 0, 0], [1, 0, 0, 300]])
UNSPLICED = np.array([[3, 0, 1, 0], [0, 0, 0, 5], [0, 4, 0, 9]])


def mtx(matrix, **options):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, scipy.sparse.coo_matrix(matrix), symmetry="general", **options)
    return stream.getvalue().decode()


def lines(*columns):
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(gzip.compress(text.encode(), mtime=0) if name.endswith(".gz") else text.encode())
    return path


def cell_ranger_3(path, prefix="", matrix=None, ending=".gz"):
    files = {
        "matrix.mtx": matrix or mtx(SPLICED, comment='metadata_json: {"format_version": 2}'),
        "features.tsv": lines(IDS, NAMES, ["Gene Expression"] * 3),
        "barcodes.tsv": lines(BARCODES),
    }
    return folder(path, {prefix + name + ending: text for name, text in files.items()})


def cell_ranger_2(path):
    files = {"matrix.mtx": mtx(SPLICED), "genes.tsv": lines(IDS, NAMES), "barcodes.tsv": lines(BARCODES)}
    return folder(path, {f"mm10/{name}": text for name, text in files.items()})


def kallisto(path):
    files = {
        "mtx": mtx(SPLICED.T.astype(float)).replace("\n4 3 6\n", "\n4 3 6" + " " * 40 + "\n"),
        "genes.txt": lines(IDS),
        "genes.names.txt": lines(NAMES),
        "barcodes.txt": lines(BARCODES),
    }
    return folder(path, {f"cells_x_genes.{name}": text for name, text in files.items()})


def _encoded(names):
    return np.array([name.encode() for name in names])


def _tenx_group(group, matrix):
    sparse = scipy.sparse.csc_matrix(matrix)
    for name in ("data", "indices", "indptr"):
        group.create_dataset(name, data=getattr(sparse, name), compression="gzip", shuffle=True)
    group["shape"], group["barcodes"] = matrix.shape, _encoded(BARCODES)


def tenx_3(path, matrix=SPLICED, names=NAMES, kinds=("Gene Expression",) * 3):
    with h5py.File(path / "a.h5", "w") as file:
        _tenx_group(file.create_group("matrix"), matrix)
        for name, texts in (("id", IDS), ("name", names), ("feature_type", kinds)):
            file[f"matrix/features/{name}"] = _encoded(texts)
    return path / "a.h5"


def tenx_2(path, genomes=(("mm10", SPLICED),)):
    with h5py.File(path / "a.h5", "w") as file:
        for genome, matrix in genomes:
            _tenx_group(file.create_group(genome), matrix)
            file[f"{genome}/genes"], file[f"{genome}/gene_names"] = _encoded(IDS), _encoded(NAMES)
    return path / "a.h5"


def loom(path, version=3, gene="Gene"):
    def texts(names):
        if version == 2:
            return np.array([name.encode("ascii", "xmlcharrefreplace") for name in names])
        return np.array(names, h5py.string_dtype())

    with h5py.File(path / "a.loom", "w") as file:
        for name, matrix in (("matrix", SPLICED), ("layers/spliced", SPLICED), ("layers/unspliced", UNSPLICED)):
            kind = "float32" if name == "matrix" else "uint16"
            file.create_dataset(name, data=matrix, dtype=kind, chunks=(2, 2), compression="gzip")
        file[f"row_attrs/{gene}"], file["row_attrs/Accession" if gene == "Gene" else "row_attrs/a"] = (
            texts(NAMES),
            texts(IDS),
        )
        file["col_attrs/CellID"], file["col_attrs/Hours"] = texts(BARCODES), [0, 0, 2.5, 2.5]
        file["col_attrs/Tissue"], file["col_attrs/_tSNE"] = texts(list("abab")), np.ones((4, 2))
    return path / "a.loom"


def workbook(path, sheets=None):
    table = [["gene", *BARCODES], *([name, *row] for name, row in zip(NAMES, SPLICED.tolist(), strict=True))]
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (sheets or {"Sheet1": table}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"
