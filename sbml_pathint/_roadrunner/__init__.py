"""What the package asks of libRoadRunner: a runner's values, ODE solutions and Gillespie runs."""
