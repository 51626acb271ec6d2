"""Reading and checking single-cell counts."""
