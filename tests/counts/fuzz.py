"""Reads damaged files, each in a process with caps on time and memory: `python -m tests.counts.fuzz FORMAT CASES`."""

import os
import random
import re
import resource
import sys
import tempfile
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import anndata
import scipy.sparse

from sbml_pathint import PathIntError, read_counts
from tests.counts import writers

SECONDS, BYTES = 20, 2**30
TOKENS = [
    b"0",
    b"-1",
    b"1.5",
    b"1e400",
    b"nan",
    b"99999999999",
    b"9" * 30,
    b"",
    b"\n",
    b"\0",
    b"\xff",
    b"%",
    b'"',
    b"x",
]


def h5ad(path):
    data = anndata.AnnData(scipy.sparse.csr_matrix(writers.SPLICED.T), {"kind": list("abab")})
    data.raw = data
    data.write_h5ad(path / "a.h5ad")
    return path / "a.h5ad"


FORMATS = {
    "market": lambda path: writers.cell_ranger_3(path, ending=""),
    "market.gz": writers.cell_ranger_3,
    "workbook": writers.workbook,
    "10x": writers.tenx_3,
    "loom": writers.loom,
    "h5ad": h5ad,
}


def damage_bytes(content, chance):
    content = bytearray(content)
    used = [at for at, byte in enumerate(content) if byte]  # HDF5 files are mostly padding
    for at in chance.sample(used, chance.choice([1, 2, 8])):
        content[min(at + chance.randrange(4), len(content) - 1)] = chance.choice([0, 255, chance.randrange(256)])
    return bytes(content[: chance.randrange(len(content))] if chance.random() < 0.05 else content)


def damage_text(content, chance):
    pieces = re.split(rb"(\d+|\s)", content)
    for _ in range(chance.choice([1, 1, 3])):
        pieces[chance.randrange(len(pieces))] = chance.choice(TOKENS)
    return b"".join(pieces)


def damage(file, chance):
    if file.suffix == ".xlsx" and chance.random() < 0.8:
        with zipfile.ZipFile(file) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        name = chance.choice(["xl/worksheets/sheet1.xml", chance.choice(list(parts))])
        parts[name] = damage_text(parts[name], chance)
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
    else:
        how = damage_text if file.suffix in (".mtx", ".tsv") else damage_bytes
        file.write_bytes(how(file.read_bytes(), chance))


def outcome(path):
    """Whether a child process reads the file, refuses it, or fails in another way."""
    if child := os.fork():
        return {0: "read", 2: "refused"}.get(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), "failed")
    try:
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + BYTES, in_use + BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
        counts = read_counts(path, genes="rows" if path.suffix == ".xlsx" else None)
        assert all((gene.counts >= 0).all() and gene.n_cells + gene.missing == counts.n_cells for gene in counts)
    except PathIntError as error:
        os._exit(1 if isinstance(error.__context__, MemoryError) else 2)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def main(form, cases):
    warnings.simplefilter("ignore")
    read_counts([1])  # so that no child has to import the readers
    outcomes = Counter()
    for seed in range(cases):
        with tempfile.TemporaryDirectory() as folder:
            path, chance = FORMATS[form](Path(folder)), random.Random(seed)
            damage(chance.choice(sorted(Path(folder).iterdir())), chance)
            outcomes[result := outcome(path)] += 1
        if result == "failed":
            print(f"{form} fails with the seed {seed}", flush=True)
    print(form, dict(outcomes))
    return outcomes["failed"] > 0 or outcomes["refused"] == 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], int(sys.argv[2])))
