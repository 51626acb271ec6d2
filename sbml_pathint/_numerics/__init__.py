"""These are the numerical tools that the solvers share. They work on arrays, and know nothing about SBML.

- Compiling: `jit.py` makes kernels and `simd.py` gives them vectors. Read these two first.
- Threads: `tasks.py` runs long tasks, and `spin_barrier.py` shares short rounds inside a kernel.
- Steps in time: `step_control.py`, `dop853.py`, `collocation.py` (Radau) and `chebyshev_series.py` (smooth rates).
- dy/dt = A y: `uniformisation.py`, and `resolvent.py` for stiff rates.
- Linear algebra: `dense.py`; `elimination.py` with `fronts.py` for sparse chains; `markov.py` for their limits; and
  `double_double.py` where one double is not enough.
- Distributions: `convolution.py` adds counts, `truncation.py` sizes tables, and `quadrature.py` averages over draws.
"""
