"""Steps that take a fixed time. Start reading at `solver.py`."""
