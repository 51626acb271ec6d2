"""What tellurium's users ask of the package: the pathint integrator and the cross-check."""
