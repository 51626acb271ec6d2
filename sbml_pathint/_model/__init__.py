"""The model that users hold: loading, building, asking, and the results."""
