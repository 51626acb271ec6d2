"""Files from bioscrape, COPASI and iBioSim that do not mean what plain SBML says, or have harmless faults."""

import itertools
import math
import re
import warnings

import antimony
import libsbml
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg, stats

import sbml_pathint as spi
from tests.oracles import gap
from tests.sbml.test_import import document

pytestmark = pytest.mark.filterwarnings("error::sbml_pathint.PathIntWarning")

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
BIRTH_DEATH = "make: => M; k; decay: M => ; M; k = 2; M = 0"
GROWN = 1 - math.exp(-4)  # the mean at time 4 for each unit of the rate of birth, with unit decay


def sbml(text):
    return libsbml.writeSBMLToString(document(text))


def mean(model, species="M", time=4):
    return model.moments(species, time).mean


def load_with_warning(source, message, **options):
    with pytest.warns(spi.PathIntWarning, match=message):
        return spi.load(source, **options)


# bioscrape's rate laws


def with_propensity(text, fields, reaction="make"):
    doc = document(text)
    note = f"<BioscrapeAnnotation><PropensityType> {fields}</PropensityType></BioscrapeAnnotation>"
    doc.getModel().getReaction(reaction).setAnnotation(note)
    return libsbml.writeSBMLToString(doc)


def hill(kind, law):
    text = f"make: => M; {law}; M => ; M; species R = 10, G = 3; k = 40; K = 5; h = 2"
    return with_propensity(text, f"type={kind} k=k K=K n=h s1=R d=G")


@pytest.mark.parametrize(
    ("kind", "law", "written_rate", "rate"),
    [
        ("hillpositive", "k*R^h/(R^h + K)", 4000 / 105, 32),
        ("hillnegative", "k/(R^h + K)", 40 / 105, 8),
        ("proportionalhillpositive", "k*G*R^h/(R^h + K)", 12000 / 105, 96),
        ("proportionalhillnegative", "k*G/(R^h + K)", 120 / 105, 24),
        ("massaction", "k*R", 400, 40),
    ],
)
def test_the_annotated_law_is_used(kind, law, written_rate, rate):
    model = load_with_warning(hill(kind, law), 'make disagrees.*propensities="as-written"')
    as_written = spi.load(hill(kind, law), propensities="as-written")
    for each, expected in ((model, rate), (as_written, written_rate)):
        assert mean(each) == pytest.approx(expected * GROWN)
        assert mean(spi.load(each.to_sbml())) == pytest.approx(expected * GROWN)


def test_a_hill_law_whose_written_exponent_is_undefined():
    text = hill("hillpositive", "k*R^h/(R^h + K)").replace("<ci> h </ci>", "<ci> n </ci>", 1)
    assert mean(load_with_warning(text, "disagrees")) == pytest.approx(32 * GROWN)


def test_laws_that_agree_only_at_the_present_values_differ():
    text = hill("hillnegative", "k/(R^h + K)").replace('id="K" value="5"', 'id="K" value="1"')
    assert mean(load_with_warning(text, "disagrees").with_parameters(K=10)) == pytest.approx(20 * GROWN)


@pytest.mark.parametrize(("kind", "law"), [("hillpositive", "k*R^h/(K^h + R^h)"), ("general", "32")])
def test_a_law_that_agrees_with_its_annotation_needs_no_warning(kind, law):
    assert mean(spi.load(hill(kind, law))) == pytest.approx(32 * GROWN)


def test_an_annotation_with_numbers_and_local_parameters():
    doc = libsbml.readSBMLFromString(hill("hillnegative", "k").replace("K=K n=h", "K=10.0 n=3"))
    local = doc.getModel().getReaction("make").getKineticLaw().createLocalParameter()
    local.setId("k")
    local.setValue(6)
    assert mean(load_with_warning(doc, "disagrees")) == pytest.approx(3 * GROWN)


@pytest.mark.parametrize("fields", ["type=sigmoid k=k", "type=massaction k=renamed", "type=hillpositive k=k", "k=k"])
def test_an_unreadable_annotation_leaves_the_law(fields):
    text = with_propensity(BIRTH_DEATH, fields)
    assert mean(load_with_warning(text, "unknown type or id")) == pytest.approx(2 * GROWN)
    assert mean(spi.load(text, propensities="as-written")) == pytest.approx(2 * GROWN)


def test_an_annotation_inside_a_submodel():
    document("model part()\n=> M; k/(R + K); M => ; M; species R = 10; k = 40; K = 10\nend\ng: part()")
    note = "<BioscrapeAnnotation><PropensityType>type=hillnegative k=k K=K n=1 s1=R</PropensityType>"
    doc = libsbml.readSBMLFromString(antimony.getCompSBMLString(antimony.getMainModuleName()))
    doc.getPlugin("comp").getModelDefinition(0).getReaction(0).setAnnotation(f"{note}</BioscrapeAnnotation>")
    assert mean(load_with_warning(doc, "disagrees"), "g__M") == pytest.approx(20 * GROWN)


# bioscrape's rules


def with_rules(*rules):
    doc = document(f"{BIRTH_DEATH}; a = 1")
    for equation, frequency in rules:
        name, formula = equation.split(" = ")
        doc.getModel().getElementBySId(name).setConstant(False)
        rule = doc.getModel().createAssignmentRule()
        rule.setVariable(name)
        rule.setFormula(formula)
        note = f"<BioscrapeRule> rule_frequency={frequency}</BioscrapeRule>"
        rule.setAnnotation(f"<BioscrapeAnnotation>{note}</BioscrapeAnnotation>")
    return libsbml.writeSBMLToString(doc)


def after_steps(*rates):
    """The mean at time 4, where the rate of birth is constant in each unit of time."""
    return sum(rate * (math.exp(i - 3) - math.exp(i - 4)) for i, rate in enumerate(rates))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ([("k = 40", "5.0")], 2 * GROWN),
        ([("k = 40", "3")], after_steps(2, 2, 2, 40)),
        ([("k = 3*k", "1"), ("k = k + 1", "3")], after_steps(2, 6, 6, 7)),
        ([("a = 5", "2"), ("k = 2*a", "2"), ("a = 9", "2")], after_steps(2, 2, 10, 10)),
        ([("a = 5", "2"), ("k = 2*a", "repeated")], after_steps(2, 2, 10, 10)),
        ([("M = M + 20", "3.0")], 2 * GROWN + 20 / math.e),
        ([("M = 7", "start"), ("k = M + 1", "start")], 8 * GROWN + 7 * math.exp(-4)),
        ([("k = 5*a", "0"), ("a = 100", "1")], 5 * GROWN),
    ],
)
def test_a_rule_that_acts_once(rules, expected):
    model = load_with_warning(with_rules(*rules), "act only once")
    assert mean(model) == pytest.approx(expected)
    assert mean(spi.load(model.to_sbml())) == pytest.approx(expected)


def test_rules_that_hold_at_all_times():
    for frequency in ("repeat", "repeated"):
        assert mean(spi.load(with_rules(("k = 40", frequency)))) == pytest.approx(40 * GROWN)
    assert mean(load_with_warning(with_rules(("k = 40", "dt")), "each output time")) == pytest.approx(40 * GROWN)
    without_annotation = re.sub("<BioscrapeRule>.*</BioscrapeRule>", "", with_rules(("k = 40", "5")))
    assert mean(spi.load(without_annotation)) == pytest.approx(40 * GROWN)


@pytest.mark.parametrize("frequency", ["often", "-1", "nan", ""])
def test_an_unknown_frequency_is_refused(frequency):
    with pytest.raises(spi.ModelError, match="'k' has rule_frequency"):
        spi.load(with_rules(("k = 40", frequency)))


# Repeated reactants

DIMER = "pair: 2 A => D; k*A^2; A = 4; D = 0; k = 0.1"
# With 4 molecules, the two pairings have the rates 1.2 and 0.2 by falling factorials, and 1.6 and 0.4 by powers.
DIMERS_COMBINATORIAL, DIMERS_AS_WRITTEN = (
    2 - math.exp(-a) - (a * math.exp(-b) - b * math.exp(-a)) / (a - b) for a, b in ((1.2, 0.2), (1.6, 0.4))
)


def from_copasi(text):
    return sbml(text).replace("<sbml", "<!-- Created by COPASI version 4.48 -->\n<sbml")


def test_copasis_dimers_get_a_warning_whose_remedies_work():
    text = from_copasi(DIMER)
    model = load_with_warning(text, 'pair has a repeated.*propensities="combinatorial".*propensities="as-written"')
    assert mean(model, "D", 1) == pytest.approx(DIMERS_AS_WRITTEN)
    assert mean(spi.load(text, propensities="as-written"), "D", 1) == pytest.approx(DIMERS_AS_WRITTEN)
    corrected = spi.load(text, propensities="combinatorial")
    for same in (corrected, spi.load(corrected.to_sbml()), spi.load(corrected.to_sbml(), propensities="combinatorial")):
        assert mean(same, "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)


def test_other_files_are_taken_as_written_without_a_warning():
    assert mean(spi.load(DIMER), "D", 1) == pytest.approx(DIMERS_AS_WRITTEN)


@pytest.mark.parametrize(
    "text",
    [
        "A + A => D; 0.1*A*A; A = 4",
        "function f(k, x) k*x^2 end; 2 A => D; f(0.1, A); A = 4",
        "2 A => D; v; v := 0.1*A^2; A = 4",
        "2 A => D; piecewise(0.1*A^2, time < 5, 0); A = 4",
        "2 A => D; 0.04*A^2 + b*A^2; b = 0.06; A = 4",
        "compartment c = 2; species A in c, D in c; 2 A => D; c*0.2*A^2; A = 2",
    ],
)
def test_every_spelling_of_a_dimerisation(text):
    load_with_warning(from_copasi(text), "repeated reactant")
    assert mean(spi.load(text, propensities="combinatorial"), "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)


@pytest.mark.parametrize(
    "reaction",
    [
        "2 A => D; A*(A - 1)",
        "2 A => A + D; A^2 - A",
        "2 A -> A + D; A*(A - 1) - 2*A*D",
        "2 A -> D; A*(A - 1)/2 - D",
        "A => D; A^2",
        "A => 2 D; A*(1 + D^2)",
        "A + B => D; A*B; B = 2",
    ],
)
def test_laws_that_need_no_correction(reaction):
    text = from_copasi(f"{reaction}; A = 4")
    assert spi.load(text, propensities="combinatorial").to_sbml() == spi.load(text).to_sbml()


def test_a_repeated_reactant_that_never_changes():
    model = spi.load("2 $R => M; R^2; M => ; M; R = 3", propensities="combinatorial")
    assert mean(model) == pytest.approx(6 * GROWN)
    assert mean(model.with_parameters(R=5)) == pytest.approx(20 * GROWN)


@pytest.mark.parametrize("scale", [1000, 6.02214076e23])
def test_one_molecule_is_subtracted_in_any_unit(scale):
    text = f"2 A => D; k*A^2; A = {4 / scale!r}; k = {0.1 * scale!r}"
    model = spi.load(text, molecules_per_unit=scale, propensities="combinatorial")
    for same in (model, spi.load(model.to_sbml(), molecules_per_unit=scale)):
        assert mean(same, "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)


@pytest.mark.parametrize("law", ["k*A^2", "k*A*(A - 1)"])
def test_bioscrapes_dimers_are_combinatorial(law):
    text = f"compartment c = 1e-6; species A in c, D in c; {DIMER.replace('k*A^2', law)}"
    with pytest.warns(spi.PathIntWarning) as caught:
        model = spi.load(with_propensity(text, "type=massaction k=k", "pair"))
    assert any("repeated reactant" in str(each.message) for each in caught) == (law == "k*A^2")
    assert mean(model, "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)


@settings(max_examples=30)
@given(
    orders=st.tuples(st.integers(0, 6), st.integers(0, 2), st.integers(0, 3), st.integers(1, 2)),
    volume=st.sampled_from([1, 0.5, 3]),
    backward=st.sampled_from([0, 0.02]),
)
def test_mass_action_against_the_master_equation(orders, volume, backward):
    """For a A + b B <-> c A + d D. The supply of B, or else of A, bounds the number of firings."""
    a, b, c, d = orders
    if b == 0 and c >= a:
        b = 1
    start, step = np.array([7, 4, 0]), np.array([c - a, -b, d])
    states = list(itertools.takewhile(lambda x: x.min() >= 0, (start + i * step for i in itertools.count())))
    generator = np.zeros((len(states), len(states)))
    for i, (n_a, n_b, n_d) in enumerate(states):
        if up := 0.01 * math.perm(n_a, a) * math.perm(n_b, b) * volume ** (1 - a - b):
            generator[i, i + 1] = up
        if down := backward * math.perm(n_a, c) * math.perm(n_d, d) * volume ** (1 - c - d):
            generator[i, i - 1] = down
    expected = np.zeros(d * len(states))
    expected[::d] = linalg.expm(generator - np.diag(generator.sum(axis=1)))[0]

    def side(**numbers):
        return " + ".join(f"{n} {name}" for name, n in numbers.items() if n)

    law = f"V*(kf*A^{a}*B^{b} - kr*A^{c}*D^{d})" if backward else f"V*kf*A^{a}*B^{b}"
    text = (
        f"compartment V = {volume}; species A in V, B in V, D in V; {side(A=a, B=b)} -> {side(A=c, D=d)}; {law};"
        f"A = 7/V; B = 4/V; D = 0; kf = 0.01; kr = {backward}"
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*almost")  # some of these make almost no D
        assert gap(spi.load(text, propensities="combinatorial").distribution("D", 1).pmf, expected) < 1e-8


def test_a_wrong_choice_of_propensities():
    with pytest.raises(spi.ArgumentError, match='"as-written" or "combinatorial"'):
        spi.load(DIMER, propensities="copasi")


def test_gillespie_runs_follow_the_same_reading():
    pytest.importorskip("roadrunner")
    models = [
        (load_with_warning(hill("hillnegative", "k/(R^h + K)"), "disagrees"), "M", 4),
        (load_with_warning(with_rules(("a = 5", "2"), ("k = 2*a", "2")), "only once"), "M", 4),
        (spi.load(DIMER, propensities="combinatorial"), "D", 1),
        (spi.load(with_function(FAULTY_FUNCTIONS["undefined function"])), "M", 4),
    ]
    for model, species, time in models:
        exact = model.moments(species, time)
        sampled = model.distribution(species, time, method="sample", runs=1000, seed=1, workers=0)
        assert abs(sampled.mean - exact.mean) < 4 * math.sqrt(exact.variance / 1000)


# The level attribute

LAYOUT = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'


@pytest.mark.parametrize("package", ["", LAYOUT])
@pytest.mark.parametrize("stated", ['level="2" version="2"', "version='4'\nlevel='2'", 'level="X" version="0"', ""])
def test_a_level_that_contradicts_the_namespace(stated, package):
    text = sbml(BIRTH_DEATH).replace('level="3" version="2"', f"{package} {stated}")
    model = load_with_warning(text, "read as level 3 version 2")
    assert mean(model) == mean(spi.load(model.to_sbml())) == pytest.approx(2 * GROWN)


def test_a_file_without_any_namespace_is_read_by_its_level():
    text = sbml(BIRTH_DEATH).replace(' xmlns="http://www.sbml.org/sbml/level3/version2/core"', "")
    assert "sbml.org" not in text
    model = spi.load(text)
    assert mean(model) == mean(spi.load(model.to_sbml())) == pytest.approx(2 * GROWN)


def test_level_two_content_keeps_its_meaning_whichever_part_is_wrong():
    doc = document(BIRTH_DEATH)
    assert doc.setLevelAndVersion(2, 4, False)
    doc.getModel().getReaction(0).getProduct(0).createStoichiometryMath().setMath(libsbml.parseL3Formula("1 + 2"))
    text = libsbml.writeSBMLToString(doc)
    for old, new in (("level2/version4", "level3/version1/core"), ('level="2" version="4"', 'level="3" version="1"')):
        assert mean(load_with_warning(text.replace(old, new), "read as level 2 version 4")) == pytest.approx(6 * GROWN)


# Functions that nothing calls

FAULTY_FUNCTIONS = {
    "undefined function": "<apply><ci>uniform</ci><cn>0</cn><ci>p</ci></apply>",
    "recursion": "<apply><ci>faulty</ci><ci>p</ci></apply>",
    "too few arguments": "<apply><divide/><ci>p</ci></apply>",
    "unknown operator": "<apply><tmes/><ci>p</ci><ci>p</ci></apply>",
}


def with_function(body, is_called=False):
    """A model with a faulty function, a function that calls it, and a sound one that the rate of birth calls."""
    text = sbml(f"function same(x) x end; {BIRTH_DEATH.replace('M; k', 'M; same(k)', 1)}")
    bodies = {"faulty": body, "caller": "<apply><ci>faulty</ci><ci>p</ci></apply>"}
    definitions = "".join(
        f'<functionDefinition id="{name}">{MATH.format(f"<lambda><bvar><ci>p</ci></bvar>{x}</lambda>")}'
        "</functionDefinition>"
        for name, x in bodies.items()
    )
    text = text.replace("</listOfFunctionDefinitions>", f"{definitions}</listOfFunctionDefinitions>")
    return text.replace("<ci> same </ci>", "<ci> caller </ci>") if is_called else text


@pytest.mark.parametrize("fault", FAULTY_FUNCTIONS)
def test_a_faulty_function_matters_only_if_it_is_called(fault):
    model = spi.load(with_function(FAULTY_FUNCTIONS[fault]))
    assert mean(model) == mean(spi.load(model.to_sbml())) == pytest.approx(2 * GROWN)
    with pytest.raises(spi.ModelError, match=r"faulty|line \d+"):
        spi.load(with_function(FAULTY_FUNCTIONS[fault], is_called=True))


# The tools' own files


@pytest.mark.parametrize(
    ("name", "warning", "time", "expected"),
    [
        ("bioscrape_hill", "disagrees", 4, 20 * GROWN),
        ("bioscrape_timed_rule", "k at time 5", 4, 2 * GROWN),
        ("bioscrape_timed_rule", "k at time 5", 6, 40 - 38 / math.e - 2 * math.exp(-6)),
        ("level_attribute", "read as level 3", 1, 10 - 10 / math.e),
    ],
)
def test_shared_files_with_a_warning(shared, name, warning, time, expected):
    with pytest.warns(spi.PathIntWarning) as caught:
        model = spi.load(shared / "cases" / "files" / f"{name}.xml")
    assert any(warning in str(each.message) for each in caught)
    assert gap(model.distribution("M", time).pmf, stats.poisson.pmf(np.arange(200), expected)) < 1e-9


def test_the_shared_dimer_and_unused_function(shared):
    folder = shared / "cases" / "files"
    as_written = load_with_warning(folder / "copasi_dimer.xml", "COPASI")
    assert mean(as_written, "D", 1) == pytest.approx(DIMERS_AS_WRITTEN)
    corrected = spi.load(folder / "copasi_dimer.xml", propensities="combinatorial")
    assert mean(corrected.with_parameters(k1=0.1), "D", 1) == pytest.approx(DIMERS_COMBINATORIAL)
    assert mean(spi.load(folder / "unused_function.xml"), time=1) == pytest.approx(10 - 10 / math.e)
