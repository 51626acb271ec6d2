"""This folder holds the model that users work with, and the results that it returns. Start with `model.py`.

Making a model:
    `load.py` reads one from a file, from text or from tellurium.
    `builders.py` builds one from matrices, or as the paper's promoter.
    `architectures.py` builds the built-in promoters, such as "telegraph".

Solving it:
    `model.py` has the class `Model`, whose methods hand the work to the other files.
    `solving.py` checks the arguments of a solve and calls the solvers.
    `advice.py` says which approximation suits a model that is too large, and what drivers leave out.
    `information.py` computes the Fisher information.

Its results:
    `results.py` has what all results share, and `Moments`.
    `distributions.py` has `Distribution` and `JointDistribution`.
    `passage.py` has `FirstPassage`.
    `plots.py` draws them, and has the plotting helpers that other folders use.

Describing it:
    `report.py` writes the text of `print(model)`.
    `diagram.py` draws the species and reactions.
    `system.py` shows the paper's matrices M, R and S.
"""
