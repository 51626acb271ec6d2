"""Fit models to single-cell counts: likelihoods, estimates, intervals, comparisons and rankings.

To follow one fit, read these in order:

    api.py               `fit`, `fit_genes`, `log_likelihood` and `LogLikelihood`
    options.py           the one path from a user's arguments to a `Setup`
    setup.py             `Setup`, which all genes share, and `Unknowns`, the log parameters that a search moves
    objective.py         one gene's log-likelihood under a setup, with its gradient and curvature
    search.py            its maximum, from several starts
    fit.py               `Fit`, the result

From arguments to a setup:

    builtin.py           the defaults of a model that is given by name
    parameters.py        which parameters are free, fixed or induced, and their bounds
    formulas.py          the user's formulas, of parameters and of a detection
    cell_options.py      the options that give a value for each cell
    cells.py             those values, and how they sort a gene's cells into groups and conditions

The likelihood:

    likelihood.py        the log-probability of each cell, from the solvers
    observation.py       the cells at one time, and the step from their molecules to their readings
    detection.py         the user's detection function, checked
    synthesis.py         rewriting a model for larger cells, and for counts of new RNA
    scores.py            from the cells' log-probabilities to a gradient and a curvature

The search, and what follows it:

    starts.py            starting points from the data's moments
    optimiser.py         one local maximum within bounds
    constraints.py       the limits beyond which a rate of the model would be negative
    profiles.py          profile-likelihood intervals
    diagnosis.py         the checks that decide a fit's status
    poisson.py           the test against Poisson counts

Many genes, groups and models:

    genes.py             running any analysis on every gene, through `_batch/`
    compare.py           `compare`, and its fits of one gene
    samples.py           a gene's estimates in each replicate
    comparison_table.py  the steps of a comparison that need all genes
    rank.py              `rank`, `rank_genes` and `Ranking`
    nesting.py           starting a larger model from a smaller one's fit
    tables.py            plots of a table of results, and `annotate`

Where a change goes:

    a new option                 `options.py`, whose docstring gives the steps
    a new column of `fit_genes`  `GeneFitter` in `api.py`
    a new status                 `Diagnosis.status_and_message`, and the lists in `Fit.status` and docs/fitting.md.
                                 A gene that has no fit gets its status in `genes.py` or `_batch/`
    a known value for each gene  `fixed_values` in `parameters.py`, and `Setup.for_gene`
    a value for each cell        `cell_options.py` checks it, and `Cells` holds it as a scale or as part of a condition
    a new way to be measured     the weights of `Observation`, in `observation.py`
    a new analysis of each gene  a callable that returns a row, in an `Analysis` for `genes.run`
"""
