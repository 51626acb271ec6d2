"""Numbers that libsbml misreads, harmless faults, level 1, and models in several files."""

import contextlib
import pickle
import re

import antimony
import pytest

import sbml_pathint as spi
from tests.cases import row_named
from tests.sbml.test_import import archive

FIVE = row_named("reading", "package_declared_but_unused")["model"]
LEVEL_ONE = row_named("reading", "level_one")["model"]
ARRAYS = 'xmlns:arrays="http://www.sbml.org/sbml/level3/version1/arrays/version1" arrays:required="true"'


def mean(source, species="X"):
    model = spi.load(source)
    found = model.moments(species, 1).mean
    assert spi.load(model.to_sbml()).moments(species, 1).mean == pytest.approx(found)
    return found


@pytest.mark.parametrize(
    ("number", "value"),
    [
        ('<cn type="integer">2.5</cn>', 2.5),
        ("<cn type='integer'>\n1e3 </cn>", 1000),
        ('<cn type="integer">6000000000</cn>', 6e9),
        ('<cn type="rational">6000000000 <sep/> 4000000000</cn>', 1.5),
        ('<cn type="rational">2.5<sep></sep>2</cn>', 1.25),
        ('<cn type="e-notation">2<sep/>0.5</cn>', 2 * 10**0.5),
        ('<cn type="e-notation">2.5<sep/>-1</cn>', 0.25),
    ],
)
def test_numbers_keep_their_value(number, value):
    assert mean(FIVE.replace("<cn>5</cn>", number)) == pytest.approx(value)


@pytest.mark.parametrize("number", ['<cn type="integer" base="16">10</cn>', "<cn>1<sep/>2</cn>"])
def test_numbers_that_cannot_be_read_are_refused(number):
    with pytest.raises(spi.ModelError, match="line 2"):
        spi.load(FIVE.replace("<cn>5</cn>", number))


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("2 * 2", "6000000000000000000000 / 1e21 + log(exp(1)) + sqr(2) + pow(2, 3) + log10(100)", 21),
        ('species="X"/>', 'species="X" stoichiometry="4" denominator="2"/>', 8),
        (
            "<listOfReactions>",
            '<listOfParameters><parameter name="k" value="1"/></listOfParameters>'
            '<listOfRules><parameterRule name="k" formula="3"/></listOfRules><listOfReactions>',
            4,
        ),
    ],
)
def test_level_one(old, new, value):
    assert mean(LEVEL_ONE.replace(old, new)) == pytest.approx(value)


def test_level_one_species_are_concentrations():
    text = LEVEL_ONE.replace('name="c"/>', 'name="c" volume="2"/>').replace("2 * 2", "4.5 - X")
    assert spi.load(text).moments("X").mean == pytest.approx(9)
    with pytest.raises(spi.ModelError, match="cannot be read"):
        spi.load(LEVEL_ONE.replace("2 * 2", "2 * * 2"))


def test_a_package_matters_only_if_it_is_used():
    empty = FIVE.replace('constant="false"/>', 'constant="false"><arrays:listOfDimensions/></species>')
    assert mean(empty) == pytest.approx(5)
    dimension = '<arrays:listOfDimensions><arrays:dimension arrays:size="n"/></arrays:listOfDimensions>'
    with pytest.raises(spi.ModelError, match="'arrays'"):
        spi.load(empty.replace("<arrays:listOfDimensions/>", dimension))


def test_errors_in_drawings_are_harmless_and_others_keep_their_line():
    layout = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    drawing = "<layout:listOfLayouts>\n<layout:doodle/>\n</layout:listOfLayouts>"
    text = FIVE.replace(ARRAYS, layout).replace("<listOfReactions>", drawing + "<listOfReactions>")
    assert mean(text) == pytest.approx(5)
    with pytest.raises(spi.ModelError, match="line 4"):
        spi.load(text.replace("listOfProducts", "listOfProduct"))


def test_a_law_in_a_draft_of_distrib_is_not_taken_for_its_formula():
    namespace = 'xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'
    function = (
        '<listOfFunctionDefinitions><functionDefinition id="f"><math xmlns="http://www.w3.org/1998/Math/MathML">'
        "<lambda><bvar><ci>a</ci></bvar><ci>a</ci></lambda></math><distrib:drawFromDistribution><UncertML/>"
        "</distrib:drawFromDistribution></functionDefinition></listOfFunctionDefinitions><listOfCompartments>"
    )
    text = FIVE.replace(ARRAYS, namespace).replace("<listOfCompartments>", function)
    assert mean(text) == pytest.approx(5)
    with pytest.raises(spi.UnsupportedModelError, match="'f', a random draw"):
        mean(text.replace("<cn>5</cn>", "<apply><ci>f</ci><cn>5</cn></apply>"))


@pytest.mark.parametrize("name", ["BIOMD0000000546", "BIOMD0000000612", "BIOMD0000000784", "ibiosim_inverter"])
@pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")
def test_published_files_load(shared, name):
    path = shared / "cases" / "files" / f"{name}.xml"
    assert len(spi.load(path).species) == len(re.findall(r"<species\s", path.read_text(encoding="utf-8")))


def part(rate="5"):
    return FIVE.replace(ARRAYS, "").replace("<model>", '<model id="gene">').replace("<cn>5", f"<cn>{rate}")


def whole(location, copies=1, name="top"):
    submodels = "".join(f'<comp:submodel comp:id="A{i or ""}" comp:modelRef="outer"/>' for i in range(copies))
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
     xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
    <model id="{name}"><comp:listOfSubmodels>{submodels}</comp:listOfSubmodels></model>
    <comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="outer" comp:source="{location}"/>
    <comp:externalModelDefinition comp:id="unused" comp:source="missing.xml"/>
    </comp:listOfExternalModelDefinitions></sbml>"""


@pytest.mark.parametrize("folder", ["plain", "a:b", "why? 100%20"])
@pytest.mark.parametrize("location", ["parts/my gene.xml", "parts/my%20gene.xml", "file:./parts/my%20gene.xml"])
def test_submodels_in_other_files(tmp_path, folder, location):
    (tmp_path / folder / "parts").mkdir(parents=True)
    (tmp_path / folder / "parts" / "my gene.xml").write_bytes(part().encode("utf-16"))
    (tmp_path / folder / "top.xml").write_text(whole(location))
    model = spi.load(tmp_path / folder / "top.xml")
    (tmp_path / folder / "parts" / "my gene.xml").unlink()
    assert mean(pickle.loads(pickle.dumps(model)), "A__X") == pytest.approx(5)


def test_an_archives_submodels_come_from_the_archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gene.xml").write_text(part("99"))
    members = {"m/my top.xml": whole("mid/mid.xml"), "m/mid/mid.xml": whole("../gene.xml"), "m/gene.xml": part()}
    for listed in ([("./m/my%20top.xml", "true")], []):
        assert mean(archive(tmp_path / "a.omex", members, listed), "A__A__X") == pytest.approx(5)
    with pytest.raises(spi.ModelError, match=r"'gene.xml', but the archive has no such file"):
        spi.load(archive(tmp_path / "a.omex", {"top.xml": whole("gene.xml")}, []))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (part("1,5"), "gene.xml, line 2"),
        (part().replace("initialAmount", "initialAmuont"), "gene.xml, line 2"),
        ('<!DOCTYPE sbml [<!ENTITY a "aa">]><sbml>&a;</sbml>', "entity"),
        (whole("top.xml"), "contains itself"),
        (whole("urn:miriam:biomodels.db:BIOMD0000000012"), "nothing is ever downloaded"),
        (whole("nowhere.xml"), "no such file"),
        (whole("file://elsewhere/gene.xml"), "nothing is ever downloaded"),
    ],
    ids=range(7),
)
def test_other_files_get_the_checks_of_the_first(tmp_path, text, message):
    (tmp_path / "gene.xml").write_text(text)
    (tmp_path / "top.xml").write_text(whole("gene.xml"))
    with pytest.raises(spi.ModelError, match=message):
        spi.load(tmp_path / "top.xml")


def test_submodels_are_counted_across_files(tmp_path):
    for i in range(6):
        (tmp_path / f"{i}.xml").write_text(whole(f"{i + 1}.xml", copies=10))
    (tmp_path / "6.xml").write_text(part())
    with pytest.raises(spi.LimitError, match="10,000 submodels"):
        spi.load(tmp_path / "0.xml")


def test_a_replacement_inside_another_file(tmp_path):
    antimony.loadAntimonyString("model inner() => X; k; k = 4; end; model top() A: inner(); kk = 7; A.k is kk; end")
    text = antimony.getCompSBMLString("top")
    (tmp_path / "both.xml").write_text(text)
    external = '<comp:externalModelDefinition comp:id="inner" comp:modelRef="inner" comp:source="both.xml"/>'
    listing = f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    (tmp_path / "top.xml").write_text(
        re.sub("<comp:listOfModelDefinitions>.*</comp:listOfModelDefinitions>", listing, text, flags=re.S)
    )
    assert mean(tmp_path / "top.xml", "A__X") == pytest.approx(7)


@pytest.mark.parametrize("name", ["", "a b", "outer"])
def test_an_unused_external_definition_with_a_bad_id(tmp_path, name):
    (tmp_path / "gene.xml").write_text(part())
    (tmp_path / "top.xml").write_text(whole("gene.xml").replace('"unused"', f'"{name}"'))
    with contextlib.suppress(spi.ModelError):
        assert mean(tmp_path / "top.xml", "A__X") == pytest.approx(5)


def test_a_package_in_an_unknown_namespace():
    with pytest.raises(spi.ModelError, match="<sbml> element"):
        spi.load(whole("gene.xml").replace("/core", "/cor"))
