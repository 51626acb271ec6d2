"""Speed, memory and accuracy figures. `python -m benchmarks` reruns them all."""
