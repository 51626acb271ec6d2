"""Files as other tools write them, and tellurium's own results where the means are those of the ODE."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbml_pathint as spi
from tests.sedml import writing as w

MATH = "http://www.w3.org/1998/Math/MathML"
PHRASEDML = """
base = model "model.xml"
m = model base with k = 12, M = 4
course = simulate uniform(0, 1, 4, 6)
t = run course on m
"""
SCANS = {
    "plain": "r = repeat t for kon in [1], reset=true",
    "log": "r = repeat t for kon in logUniform(0.1, 10, 2), k = 5*kon, reset=true",
    "carried on": "r = repeat t for k in [30, 0, 8]",
    "nested": "inner = repeat t for kon in [1, 3], reset=true\nr = repeat inner for k in uniform(2, 8, 2), reset=true",
}


@pytest.mark.slow
@pytest.mark.parametrize("scan", SCANS.values(), ids=SCANS)
def test_means_agree_with_tellurium(tmp_path, scan):
    phrasedml = pytest.importorskip("phrasedml")
    from tellurium.sedml.tesedml import SEDMLCodeFactory

    phrasedml.setReferencedSBML("model.xml", w.sbml(w.TELEGRAPH))
    text = phrasedml.convertString(f"{PHRASEDML}{scan}\nreport r.M, r.G1, 2*r.M + r.G0").replace(".xml.xml", ".xml")
    table = spi.run(w.write(tmp_path, text, w.TELEGRAPH)).tables["report_0"]
    theirs = SEDMLCodeFactory(text, workingDir=str(tmp_path), createOutputs=False).executePython()["dataGenerators"]
    assert len(theirs) == 3
    assert_allclose(table.iloc[:, :3].T, [np.ravel(values, "F") for values in theirs.values()], rtol=1e-4)


def test_version_1_with_prefixed_math_as_from_vcell(tmp_path):
    text = w.sedml({"M": w.variable("M").join(["<listOfVariables>", "</listOfVariables>"]) + "MATH"})
    text = text.replace("MATH", f'<math:math xmlns:math="{MATH}"><math:ci>M</math:ci></math:math>')
    text = text.replace("sed-ml/level1/version4", "").replace('version="4"', 'version="1"')
    text = text.replace("numberOfSteps", "numberOfPoints").replace(w.STEADY, "<!-- none -->")
    assert_allclose(spi.run(w.write(tmp_path, text)).tables["report"]["M (exact mean)"], w.relaxed([0, 1, 2]))


def test_version_2_with_a_scan_of_an_initial_concentration_as_from_copasi(tmp_path):
    start = w.path("M") + "/@initialConcentration"
    current = w.calculation("v", '<variable id="v" target="#x"/>')
    change = f'<setValue modelReference="m" range="x" target="{start}">{current}</setValue>'
    columns = {"start": w.column("M", "r").replace(w.path("M"), start), "M": w.column("M", "r")}
    text = w.sedml(columns, [w.repeat(w.uniform(0, 4, 1), change)]).replace("'", "&apos;")
    text = w.in_version(text, 2)
    table = spi.run(w.write(tmp_path, text)).tables["report"]
    assert list(table["start"]) == [0, 0, 0, 4, 4, 4]
    assert_allclose(table["M (exact mean)"], w.relaxed([0, 1, 2] * 2, 10, table["start"]))


def test_values_that_are_set_to_themselves_as_in_biomodels_change_nothing(tmp_path, shared):
    def same(target):
        source = f'<variable id="v" target="{target}" modelReference="m"/>'
        return f'<computeChange target="{target}">{w.calculation("v", source)}</computeChange>'

    source = shared / "sbml" / "BIOMD0000000012.xml"
    changes = same(w.path("X") + "/@initialAmount"), same(w.path("n") + "/@value")
    text = w.sedml({"X": w.column("X")}, simulations=[w.course(50, 1)], models=[w.model(*changes)])
    packed = w.archive(tmp_path / "a.omex", {"a.sedml": text, "model.xml": source.read_bytes()})
    with pytest.warns(spi.PathIntWarning, match="approximate"):
        table = spi.run(packed, drivers=["PZ"]).tables["report"]
    assert table["X (approximate mean)"].iloc[-1] == pytest.approx(0.412535, abs=1e-5)


@pytest.mark.parametrize("term", ['term="KISAO:0000639"', 'symbol="KISAO:0000639"', 'term="KISAO:0000655"'])
def test_a_flux_as_from_copasi(report, term):
    flux = w.column("M", more=term).replace(w.path("M"), "//reaction[@id='lose']")
    table = report({"J": flux}, antimony=w.BIRTH_DEATH + "; d = 2")
    assert_allclose(table["J (exact mean)"], w.relaxed([0, 2, 4]))
    with pytest.raises(spi.UnsupportedModelError, match="rate of change of 'M'"):
        report({"J": w.column("M", more=term)})


@pytest.mark.slow
def test_a_scan_without_resets_agrees_with_tellurium_on_initial_assignments(tmp_path):
    from tellurium.sedml.tesedml import SEDMLCodeFactory

    change = w.set_value("k", "x").replace("<setValue", '<setValue range="x"')
    columns = {name: w.column(name, "r") for name in ("k", "d", "M")}
    text = w.sedml(columns, [w.repeat(w.vector(20, 30, 40), change, reset=False)]).replace(
        "KISAO:0000029", "KISAO:0000019"
    )
    table = spi.run(w.write(tmp_path, text, w.BIRTH_DEATH + "; d = k/10; M = k/2")).tables["report"]
    theirs = SEDMLCodeFactory(text, workingDir=str(tmp_path), createOutputs=False).executePython()["dataGenerators"]
    assert_allclose(table.iloc[:, :3].T, [np.ravel(values, "F") for values in theirs.values()], rtol=1e-4)


def test_a_dimer_can_be_read_as_copasi_simulates_it(report):
    options = {"propensities": "combinatorial"}
    table = report({"D": w.column("D")}, antimony="2 A => D; 0.1*A^2; A = 2", options=options)
    assert_allclose(table["D (exact mean)"], w.relaxed([0, 0.2, 0.4], 1), atol=1e-9)
