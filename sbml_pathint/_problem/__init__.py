"""What passes from a model to a solver and back. Nothing here knows of SBML, or of how a problem is solved.

Start with `question.py`, which has the contract that every solver keeps. A question is about one kind of problem:

- `problem.py` has the `Problem` of the path integral: a promoter and first-order stages, as arrays. `waits.py` reads
  the fixed delays in one.
- `chain.py` has the `Chain` of the master equation, whose rate laws are a `KernelProgram` of `program.py`.
- `kinetics.py` has the `Kinetics` of the linear noise approximation: rate laws with their derivatives.
- `question.py` itself has the `Mixture` of cells that differ, and the `Runs` of the Gillespie algorithm.

`counts.py` checks that the quantities asked for are numbers of molecules.
"""
