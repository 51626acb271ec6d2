"""Random rate laws and damaged files: each is refused, or solved as an independent master equation solves it."""

import collections
import random
import warnings

import antimony
import libsbml
import numpy as np
import pytest

import sbml_pathint as spi
from tests.oracles import REFERENCE, TELEGRAPH
from tests.oracles.sbml_text import NotPlain, bounds_on_table

XML = (REFERENCE / "telegraph.xml").read_text()
LEAVES = ("G_on", "G_off", "mRNA", "k_on", "time", "0", "1", "2.5", "-1", "1e308", "1e-300", "NaN", "INF")
FORMS = (
    *(f"({{}} {op} {{}})" for op in ("+", "-", "*", "*", "/", "^", "<", "==", "&&")),
    *("piecewise({}, {})", "piecewise({0}, {1} > 0, 1)", "max({}, {})", "rem({}, {})", "delay({}, {})", "log({}, {})"),
    *(f"{name}({{}})" for name in ("exp", "sin", "tan", "floor", "abs", "sqrt", "factorial", "arccosh", "-", "!")),
)


def formula(rng, depth):
    if depth == 0:
        return rng.choices(LEAVES, (3, 3, 3, 3, 3, 1, 2, 2, 1, 1, 1, 1, 1))[0]
    return rng.choice(FORMS).format(*(f"({formula(rng, rng.randrange(depth))})" for _ in range(2)))


def outcome(source, sbml):
    """Solve the source, check it against the oracle's reading of `sbml()`, and say how far that went."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", spi.PathIntWarning)
        try:
            result = spi.load(source).distribution("mRNA", 0.5, n_max=5)
        except spi.PathIntError as error:
            assert not isinstance(error, spi.AccuracyError), source
            return "refused"
    document = libsbml.readSBMLFromString(sbml())
    try:
        lower, lost = bounds_on_table(document.getModel(), "mRNA", 0.5)
    except NotPlain:
        return "beyond the oracle"
    excess = result.pmf - lower[:6]
    assert np.all((excess > -1e-7) & (excess < lost + 1e-7)), source
    return "checked" if lost < 1e-7 else "beyond the oracle"


@pytest.mark.slow
def test_any_rate_law_is_solved_correctly_or_refused():
    outcomes = collections.Counter()
    for seed in range(150):
        rng, document = random.Random(seed), libsbml.readSBMLFromString(XML)
        reaction = document.getModel().getReaction(rng.randrange(4))
        factor = rng.choice((reaction.getReactant(0).getSpecies(),) * 3 + ("1",))  # so that it cannot run out
        reaction.getKineticLaw().setMath(libsbml.parseL3Formula(f"{factor} * {formula(rng, rng.randint(1, 3))}"))
        outcomes[outcome(document.toSBML(), document.toSBML)] += 1
    assert outcomes["checked"] > max(50, 3 * outcomes["beyond the oracle"]), outcomes


def from_antimony(text):
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0, text
    return antimony.getSBMLString(antimony.getMainModuleName())


@pytest.mark.parametrize("original", [XML, TELEGRAPH], ids=["sbml", "antimony"])
def test_any_damaged_file_is_solved_correctly_or_refused(original):
    outcomes = collections.Counter()
    for seed in range(150):
        rng = random.Random(seed)
        at, removed = rng.randrange(len(original)), rng.choice((0, 1, 1, 2, rng.randrange(40)))
        text = (
            original[:at] + "".join(rng.choices('<>/"=;-. 019eM\n\0é', k=rng.randrange(3))) + original[at + removed :]
        )
        outcomes[outcome(text.encode(), lambda text=text: text if original is XML else from_antimony(text))] += 1
    assert outcomes["checked"] > max(10, 3 * outcomes["beyond the oracle"]), outcomes
