"""This folder runs one function on many genes, in parallel, and can resume an interrupted run.

It knows nothing of models or fits. Start reading at `run_genes` in `runner.py`.

- `runner.py` checks the options, opens the journal, chooses a pool and writes the final table.
- `dispatch.py` sends the genes to the pool in chunks, and finds a gene that kills its worker.
- `worker.py` runs inside a worker, and turns each gene's result or error into a row.
- `pools.py` has the places where tasks can run: this process, local processes, an executor or a Dask cluster.
- `journal.py` stores each finished row, in the file from which a run resumes.

Where a change goes:

- Another kind of pool is a subclass of `Pool`, and a branch of `_choose_pool` in `runner.py`. A
  `concurrent.futures.Executor` needs neither, as users can pass it as `executor`.
- Another column needs no change here. The caller lists it in `columns`, and its function returns a value of that name.
  An older journal still resumes, with that column empty in its finished rows. So if an option adds the column, that
  option must be in `description`.
"""
