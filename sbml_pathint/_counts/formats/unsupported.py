"""Recognising formats that are not read, in order to say how to export their counts."""

import os
import re
from collections.abc import Iterable

from sbml_pathint._base import DataError

_FROM_R = (
    "In R, take the raw counts, as in m <- SeuratObject::GetAssayData(x, layer = 'counts') or "
    "m <- SingleCellExperiment::counts(x), and run Matrix::writeMM(as(m, 'CsparseMatrix'), 'matrix.mtx'); "
    "writeLines(rownames(m), 'genes.tsv'); writeLines(colnames(m), 'barcodes.tsv'). Then give the folder with these "
    "three files"
)
_BY_FIRST_BYTES = {
    # .rds and .RData in binary or as text, and .qs or .qs2
    rb"[XB]\n\0|A\n[23]\n\d{6}\n\d{6}\n|RD[XAB][23]\n|\x0b\x0e\x0a[\x0c\xc1]": f"an R data file. {_FROM_R}",
    rb"PK\x03\x04": "a compressed workbook or zip archive. Decompress it first",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV, without a password",
    rb"\x89HDF": "a compressed HDF5 file. Decompress it first",
    rb"(?s).{257}ustar(  )?\0": "a tar archive. Unpack it, and give the folder or file of counts",
}
_ZARR_FILES = {".zgroup", ".zarray", "zarr.json"}


def refuse_by_first_bytes(path: str, start: bytes) -> None:
    """Raise an error if a file, once decompressed, starts as one of the binary formats that are not read."""
    for signature, advice in _BY_FIRST_BYTES.items():
        if re.match(signature, start):
            raise DataError(f"{path} is {advice}.")


def refuse_zarr(path: str, names: Iterable[str]) -> None:
    """Raise an error if the files of a folder or zip archive are those of a Zarr store."""
    if not _ZARR_FILES.isdisjoint(map(os.path.basename, names)):
        first = "" if os.path.isdir(path) else "Unpack it. "
        raise DataError(
            f"{path} is a Zarr store. {first}In Python, run anndata.read_zarr(folder).write_h5ad('counts.h5ad'), "
            "and give that file."
        )


def refuse_by_hdf5_groups(path: str, groups: Iterable[str]) -> None:
    """Raise an error if the top groups of an HDF5 file are those of an h5Seurat or MuData file."""
    if "assays" in groups:
        raise DataError(f"{path} is an h5Seurat file. Load it with SeuratDisk::LoadH5Seurat. {_FROM_R}.")
    if "mod" in groups:
        raise DataError(
            f"{path} is a MuData file. In Python, run mudata.read_h5ad(file, 'rna').write_h5ad('counts.h5ad') with "
            "the name of its RNA modality, and give that file."
        )
