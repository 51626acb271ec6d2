"""This folder turns model files into reaction networks, and back. It is the only user of libsbml.

Start with `importer.py`, which takes the steps in order. First a file becomes checked SBML text:

    source.py            paths, bytes, encodings, and the files of submodels
    archive.py           COMBINE archives
    antimony_text.py     Antimony
    xml_check.py         a first pass over the XML, for what libsbml cannot be trusted with

The text becomes one flat libsbml document:

    document.py          reads it, and tells harmless errors from harmful ones
    repairs.py           edits the text where libsbml would misread it
    levels.py            settles a level that contradicts the namespace
    submodels.py         flattens a hierarchical model
    bioscrape.py         follows bioscrape's annotated rate laws and rules
    bioscrape_delays.py  writes out bioscrape's delays

The document becomes a network:

    mathml.py            math trees to expressions, and back
    distrib.py           random draws, as each tool writes them
    formulas.py          function definitions and assignment rules, expanded
    elements.py          species, rate laws and rules, in the model's own units
    units.py             decides how many molecules one unit is
    translation.py       converts the elements to molecules
    mass_action.py       corrects rate laws with a repeated reactant

The way back to SBML:

    writer.py            `to_sbml`
    annotations.py       the package's own annotation
    gillespie_model.py   edits a model for libRoadRunner's Gillespie runs
    references.py        names the stoichiometries that a RoadRunner's user has set
    building.py          adds elements to a libsbml model

Where a change goes:

    another MathML function      `mathml.py`, whose docstring gives the steps
    text that libsbml misreads   a function in `repairs.py`, which `_read_file` in `document.py` calls
    a harmless libsbml error     `_HARMLESS_SYNTAX` in `document.py`
    a tool's own meaning         an edit of the libsbml model, with a warning, as in `bioscrape.py`
"""
