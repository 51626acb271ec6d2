"""Bad models end in a PathIntError that names the place."""

import gzip

import libsbml
import pytest

import sbml_pathint as spi
from tests.oracles import REFERENCE, TELEGRAPH

XML = (REFERENCE / "telegraph.xml").read_text()
LAW = "<ci> k_tx </ci>"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def functions(body, depth):
    """f0(x) = x + 1, and each later one is `body` in terms of the one before."""
    definition = (
        '<functionDefinition id="f{}">'
        + MATH.format("<lambda><bvar><ci>x</ci></bvar>{}</lambda>")
        + "</functionDefinition>"
    )
    bodies = ["<apply><plus/><ci>x</ci><cn>1</cn></apply>", *(body.format(f"<ci>f{i}</ci>") for i in range(depth))]
    definitions = "".join(definition.format(*x) for x in enumerate(bodies))
    listing = f"<listOfFunctionDefinitions>{definitions}</listOfFunctionDefinitions>"
    text = XML.replace("<listOfCompartments>", listing + "<listOfCompartments>")
    return text.replace(LAW, f"<apply><ci>f{depth}</ci>{LAW}</apply>")


def fast():
    document = libsbml.readSBMLFromString(XML)
    document.setLevelAndVersion(3, 1, False)
    document.getModel().getReaction(0).setFast(True)
    return libsbml.writeSBMLToString(document)


CONSTRAINT = MATH.format("<apply><minus/><ci>d</ci><cn>1</cn></apply>")
ALGEBRAIC = f"<listOfRules><algebraicRule>{CONSTRAINT}</algebraicRule></listOfRules>"
BAD_MODELS = {
    "empty": (b"", "is empty"),
    "html": (b"<!DOCTYPE html><html><body><br>404</body>", "HTML"),
    "other xml": (b"<sedML/>", "<sedML>"),
    "truncated": (XML[:900], "not well-formed XML.*line"),
    "binary": (bytes(range(256)), "not text|not valid"),
    "damaged gzip": (gzip.compress(XML.encode())[:200], "damaged gzip"),
    "damaged zip": (b"PK\x03\x04 nothing", "COMBINE"),
    "prose": ("this is; not a model", "Antimony"),
    "missing file": ("no_such_model.xml", "no_such_model.xml"),
    "entities": ('<!DOCTYPE sbml [<!ENTITY a "aa">]><sbml>&a;</sbml>', "entity"),
    "undefined symbol": (XML.replace(LAW, "<ci> k_txx </ci>"), "_J2.*'k_txx' is not defined"),
    "undefined function": (XML.replace(LAW, "<apply><ci>hill</ci><cn>1</cn></apply>"), "'hill' is not defined"),
    "undefined species": (XML.replace('species="mRNA"', 'species="RNA"'), "'RNA' is not defined"),
    "unknown operator": (XML.replace("<times/>", "<tmes/>"), "line"),
    "code as a symbol": (XML.replace(LAW, "<ci>__import__('os').getcwd()</ci>"), "not defined|line"),
    "duplicate id": (XML.replace('id="k_off"', 'id="k_on"'), "'k_on' is used 2 times"),
    "missing value": (XML.replace(' value="40"', ""), "'k_tx', which has no value"),
    "missing in an assignment": (TELEGRAPH + "k_tx = 2*a", "'a', which has no value"),
    "unreadable value": (XML.replace('value="40"', 'value="4,0"'), "line|k_tx"),
    "unreadable amount": (XML.replace('initialConcentration="1"', 'initialConcentration="one"'), "line"),
    "misspelt attribute": (XML.replace('initialConcentration="1"', 'initialConcentraton="1"'), "line"),
    "unreadable stoichiometry": (XML.replace('stoichiometry="1"', 'stoichiometry="1,5"'), "line"),
    "unreadable flag": (XML.replace('boundaryCondition="false"', 'boundaryCondition="True"'), "line 9.*'G_off'"),
    "unreadable number": (XML.replace(LAW, "<cn> 1,5 </cn>"), "line.*'1,5'|line.*1,5"),
    "misspelt element": (XML.replace('<speciesReference species="mRNA"', '<speciesRef species="mRNA"'), "line"),
    "misspelt list": (XML.replace("listOfProducts", "listOfProduct"), "line"),
    "negative rate": (TELEGRAPH + "k_off = -1", "_J1.*negative"),
    "negative decay": (TELEGRAPH + "d = -1", "_J3.*negative"),
    "negative later": (TELEGRAPH + "=> mRNA; cos(3*time)", "_J4.*negative"),
    "infinite rate": (XML.replace('value="40"', 'value="INF"'), "_J2.*not a finite"),
    "division by zero": (TELEGRAPH + "k_tx = 1/z; z = 0", "_J2.*not a finite"),
    "pole in time": (TELEGRAPH + "=> mRNA; 1/(time - 0.4)^2", "_J4|limit"),
    "negative amount": (TELEGRAPH + "mRNA = -2", "initial amount of 'mRNA' is negative"),
    "below zero": (TELEGRAPH + "leak: mRNA => ; 1", "'leak'.*below zero"),
    "pairs below zero": ("pair: 2 mRNA => ; mRNA^2; mRNA = 3", "'pair'.*below zero"),
    "fractional change": (TELEGRAPH + "half: => 0.5 mRNA; 1", "'half'.*not a whole"),
    "delay": (TELEGRAPH + "late: => mRNA; delay(G_on, 2)", "'late'.*delay"),
    "delayed event": (TELEGRAPH + "E: at 2 after G_on > 0: d = 2", "'E'.*delay"),
    "delayed counts": (TELEGRAPH + "E: at 2 after time > 0: mRNA = mRNA + 1", "'E'.*fromTrigger"),
    "halving event": (TELEGRAPH + "at time > 0.5: mRNA = mRNA/2", "mRNA"),
    "mixed event": (TELEGRAPH + "E: at time > 1 && G_on > 0: d = 2", "'E'.*time"),
    "random rate rule": (TELEGRAPH + "d' = mRNA", "rate rule for 'd'"),
    "algebraic rule": (
        XML.replace('"d" value="1" constant="true"', '"d" constant="false"').replace(
            "<listOfReactions>", ALGEBRAIC + "<listOfReactions>"
        ),
        "'d'.*algebraic",
    ),
    "fast": (fast(), "'_J0'.*fast"),
    "endless events": ("=> mRNA; k; k = 1; at k > 0, t0 = false: k = -1; at k < 0: k = 1", "without end"),
    "deep xml": (XML.replace(LAW, "<apply><minus/>" * 50000 + LAW + "</apply>" * 50000), "nested"),
    "deep math": (XML.replace(LAW, "<apply><sin/>" * 400 + LAW + "</apply>" * 400), "nesting"),
    "long sum": (XML.replace(LAW, "<apply><plus/>" + LAW * 200000 + "</apply>"), "operands"),
    "deep antimony": ("=> mRNA; " + "(" * 50000 + "1" + ")" * 50000, "nested"),
    "wide expansion": (
        functions(
            "<apply><plus/><apply>{0}<ci>x</ci></apply><apply>{0}<apply><sin/><ci>x</ci></apply></apply></apply>", 60
        ),
        "expand",
    ),
    "deep expansion": (functions("<apply>{0}<apply><sin/><apply>{0}<ci>x</ci></apply></apply></apply>", 60), "expand"),
    "recursion": (functions("<apply><ci>f1</ci><ci>x</ci></apply>", 1), "circular"),
    "submodel bomb": (
        "model m0() => mRNA; 1; end\n" + "".join(f"model m{i + 1}() A: m{i}(); B: m{i}(); end\n" for i in range(40)),
        "submodels",
    ),
    "too many states": (
        "".join(f"=> g{i}; 1 - g{i}; g{i} => ; g{i}; => mRNA; g{i}\n" for i in range(30)),
        "too many states",
    ),
    "too many counts": ("=> mRNA; 1e12; mRNA => ; mRNA", "counts"),
    "too many at the start": ("mRNA => ; mRNA; mRNA = 1e18", "counts"),
    "too many bursts": ("=> 1000000000 mRNA; 1", "counts"),
    "explosive growth": ("mRNA => 2 mRNA; 1000*mRNA; mRNA = 1", "grow|counts"),
    "too many switches": ("=> mRNA; piecewise(1, sin(1e9*time) > 0, 0)", "5,000 times"),
}


@pytest.mark.parametrize("name", BAD_MODELS)
def test_bad_models(name):
    source, message = BAD_MODELS[name]
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(source).distribution("mRNA", 1)


@pytest.mark.parametrize(
    "name", ["negative rate", "negative later", "below zero", "missing value", "too many counts", "delay"]
)
def test_the_direct_method_refuses_too(name):
    source, message = BAD_MODELS[name]
    with pytest.raises(spi.PathIntError, match=message):
        spi.load(source).distribution("mRNA", 1, method="direct")


@pytest.mark.slow
def test_formulas_just_inside_the_limits_are_read():
    long_sum = XML.replace(LAW, "<apply><plus/>" + "<cn>0.004</cn>" * 9_999 + "</apply>")
    differences = XML.replace(LAW, "<apply><minus/>" * 980 + "<cn>1020</cn>" + "<cn>1</cn></apply>" * 980)
    for text in (long_sum, differences, TELEGRAPH + "k_tx = " + "+".join(["0.004"] * 9_999)):
        assert spi.load(text).moments("mRNA").mean == pytest.approx(10, rel=1e-3)


@pytest.mark.slow
def test_the_direct_method_refuses_a_large_box():
    text = "=> a; 100; a => b; a; b => c; b; c => d; c; d => e; d; e => ; e"
    with pytest.raises(spi.LimitError, match="1,000,000 states"):
        spi.load(text).distribution("e", 10, method="direct")


def test_a_file_past_the_size_limit(tmp_path):
    (tmp_path / "big.xml.gz").write_bytes(gzip.compress(b" " * 2**27, 1))
    with pytest.raises(spi.LimitError, match="64 MiB"):
        spi.load(tmp_path / "big.xml.gz")
