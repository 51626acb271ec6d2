"""The numerical methods. They see arrays and nothing about SBML. Start at `ladder/reference.py`."""
