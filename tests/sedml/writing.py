"""Small SED-ML files, written as text."""

import zipfile

import libsbml
import numpy as np

import sbml_pathint as spi

BIRTH_DEATH = "make: => M; k; lose: M => ; d*M; k = 10; d = 1; M = 0"
TELEGRAPH = "G0 => G1; kon*G0; G1 => G0; 2*G1; G1 => G1 + M; k*G1; M => ; M; G0 = 1; kon = 1; k = 30"
MEAN, SD, VARIANCE, MAXIMUM = "KISAO:0000841", "KISAO:0000842", "KISAO:0000859", "KISAO:0000830"
GILLESPIE = '<algorithm kisaoID="KISAO:0000029"/>'
STEADY = '<steadyState id="steady"><algorithm kisaoID="KISAO:0000407"/></steadyState>'


def sbml(antimony):
    return spi.load(antimony).to_sbml()


def path(name):
    kind = ("Species", "species") if name[0].isupper() else ("Parameters", "parameter")
    return f"/sbml:sbml/sbml:model/sbml:listOf{kind[0]}/sbml:{kind[1]}[@id='{name}']"


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def variable(name, task="t", reduction=None, over=(), id=None, more=""):
    target = 'symbol="urn:sedml:symbol:time"' if name == "t" else f'target="{path(name)}"'
    more += f' taskReference="{task}"' if task else ""
    more += f' dimensionTerm="{reduction}"' if reduction else ""
    dimensions = listing("AppliedDimensions", [f'<appliedDimension target="{each}"/>' for each in over])
    return f'<variable id="{id or name}" {target} {more}>{dimensions}</variable>'


def listing(kind, items):
    return f"<listOf{kind}>{''.join(items)}</listOf{kind}>" if items else ""


def calculation(formula, *variables):
    return listing("Variables", variables) + math(formula)


def column(name, *arguments, **options):
    return calculation(name, variable(name, *arguments, **options))


def course(end=2, steps=2, start=0, initial=0, id="course"):
    times = f'initialTime="{initial}" outputStartTime="{start}" outputEndTime="{end}" numberOfSteps="{steps}"'
    return f'<uniformTimeCourse id="{id}" {times}>{GILLESPIE}</uniformTimeCourse>'


def model(*changes, id="m", source="model.xml"):
    return (
        f'<model id="{id}" language="urn:sedml:language:sbml" source="{source}">{listing("Changes", changes)}</model>'
    )


def task(id="t", simulation="course", model="m"):
    return f'<task id="{id}" modelReference="{model}" simulationReference="{simulation}"/>'


def vector(*values, id="x"):
    return f'<vectorRange id="{id}">{"".join(f"<value>{value}</value>" for value in values)}</vectorRange>'


def uniform(start, end, steps, kind="linear", id="x"):
    return f'<uniformRange id="{id}" start="{start}" end="{end}" numberOfSteps="{steps}" type="{kind}"/>'


def set_value(name, formula, *reads):
    variables = [variable(each, None, more='modelReference="m"') for each in reads]
    return f'<setValue modelReference="m" target="{path(name)}">{calculation(formula, *variables)}</setValue>'


def repeat(ranges, *changes, id="r", of=("t",), reset=True, master="x"):
    subtasks = [each if "<" in each else f'<subTask order="{i}" task="{each}"/>' for i, each in enumerate(of)]
    parts = listing("Ranges", [ranges]) + listing("Changes", changes) + listing("SubTasks", subtasks)
    return f'<repeatedTask id="{id}" range="{master}" resetModel="{str(reset).lower()}">{parts}</repeatedTask>'


def sedml(columns=None, tasks=(), simulations=None, models=None, outputs=()):
    """With the task "t", and a report of all the columns."""
    columns = columns or {"time": column("t"), "M": column("M")}
    generators = [f'<dataGenerator id="g_{key}" name="{key}">{body}</dataGenerator>' for key, body in columns.items()]
    sets = [f'<dataSet id="d_{key}" label="{key}" dataReference="g_{key}"/>' for key in columns]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<sedML xmlns="http://sed-ml.org/sed-ml/level1/version4" '
        'xmlns:sbml="http://www.sbml.org/sbml/level3/version1/core" level="1" version="4">\n'
        + listing("Models", models or [model()])
        + listing("Simulations", simulations or [course(), STEADY])
        + listing("Tasks", [task(), *tasks])
        + listing("DataGenerators", generators)
        + listing("Outputs", [f'<report id="report">{listing("DataSets", sets)}</report>', *outputs])
        + "</sedML>"
    )


def plot(*pairs, id="plot", more=""):
    curves = [f'<curve id="c{i}" xDataReference="g_{x}" yDataReference="g_{y}"/>' for i, (x, y) in enumerate(pairs)]
    return f'<plot2D id="{id}">{more}{listing("Curves", curves)}</plot2D>'


def write(folder, text, antimony=BIRTH_DEATH):
    (folder / "model.xml").write_text(sbml(antimony), encoding="utf-8")
    (folder / "study.sedml").write_text(text, encoding="utf-8")
    return folder / "study.sedml"


def archive(target, files, master=None):
    def entry(name):
        kind = "sed-ml" if name.endswith(".sedml") else "sbml"
        form = f"http://identifiers.org/combine.specifications/{kind}"
        return f'<content location="./{name}" format="{form}" master="{str(name == master).lower()}"/>'

    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("manifest.xml", f"<omexManifest>{''.join(map(entry, files))}</omexManifest>")
        for name, text in files.items():
            file.writestr(name, text)
    return target


def relaxed(t, level=10, start=0):
    """The mean of BIRTH_DEATH."""
    return level + (start - level) * np.exp(-np.asarray(t, float))


def in_version(text, version):
    """A file of `sedml` in another version of SED-ML, from 2 on."""
    text = text.replace("level1/version4", f"level1/version{version}").replace('version="4"', f'version="{version}"')
    return text if version >= 4 else text.replace("numberOfSteps", "numberOfPoints")
