"""The tellurium backend and the Gillespie check. The only package that knows the host. Private."""
