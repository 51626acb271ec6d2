from pathlib import Path

TABLES = Path(__file__).parent / "tables"
SAMPLES = Path(__file__).parent / "samples"


def values(counts):
    return {record.gene: record.counts[:, 0].tolist() for record in counts}
