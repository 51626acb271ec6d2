"""The paper's method: one equation for each count. `reference.py` states it in a page."""
