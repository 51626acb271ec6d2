"""A reaction network as plain data, and the algebra on its mathematics."""
