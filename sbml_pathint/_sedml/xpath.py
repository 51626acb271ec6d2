"""The part of XPath that SED-ML's targets use.

Names match whatever their prefix, as files often bind "sbml" to another level than their model's, or to nothing.
"""

import re
from typing import Any, NamedTuple

from sbml_pathint._base import ModelError

_LONGEST = 2000
_NAME = r"(?:[\w.-]+:)?([\w.-]+)"
_STEP = re.compile(rf"(//?)(descendant::|child::)?(?:(?:[\w.-]+:)?\*|{_NAME})")
_EQUALS = rf"""\s*@{_NAME}\s*=\s*(?:'([^']*)'|"([^"]*)")\s*"""
_TEST = re.compile(rf"\[(?:\s*(?P<position>\d{{1,9}})\s*|{_EQUALS}(?:and{_EQUALS})*)\]")
_ATTRIBUTE = re.compile(r"/@((?:[A-Za-z_]\w*:)?[A-Za-z_]\w*)", re.ASCII)


class Target(NamedTuple):
    elements: list[Any]
    """Of a minidom document. There is at least one."""
    attribute: str
    """Empty if the elements themselves are meant."""


def select(document: Any, path: str) -> Target:
    path = path.strip()
    nodes, at = [document], 0
    while len(path) <= _LONGEST and (step := _STEP.match(path, at)):
        parents = _with_descendants(nodes) if step[1] == "//" or step[2] == "descendant::" else nodes
        families = [[e for e in children(parent) if step[3] in (None, e.localName)] for parent in parents]
        at = step.end()
        while test := _TEST.match(path, at):
            families, at = [_passing(family, test) for family in families if family], test.end()
        nodes = [element for family in families for element in family]
    attribute = _ATTRIBUTE.fullmatch(path, at)
    if at == 0 or (at < len(path) and not attribute):
        raise ModelError(
            f"the target {path[:200]!r} is not understood from character {at + 1}. "
            "Write it as in /sbml:sbml/sbml:model/sbml:listOfParameters/sbml:parameter[@id='k']."
        )
    if not nodes:
        raise ModelError(f"the target {path[:200]!r} matches nothing in the model. Correct it.")
    return Target(nodes, attribute[1] if attribute else "")


def select_one(document: Any, path: str) -> tuple[Any, str]:
    elements, attribute = select(document, path)
    if len(elements) > 1:
        raise ModelError(f"the target {path[:200]!r} matches {len(elements)} elements. Make it name one.")
    return elements[0], attribute


def children(node: Any) -> list[Any]:
    return [child for child in node.childNodes if child.nodeType == child.ELEMENT_NODE]


def _with_descendants(nodes: list[Any]) -> list[Any]:
    found: dict[Any, None] = {}
    pending = list(nodes)
    for node in pending:  # grows as it goes
        if node not in found:
            found[node] = None
            pending += children(node)
    return list(found)


def _passing(family: list[Any], test: re.Match[str]) -> list[Any]:
    if test["position"]:
        return [element for i, element in enumerate(family, 1) if i == int(test["position"])]
    for name, single_quoted, double_quoted in re.findall(_EQUALS, test[0]):
        wanted = name, single_quoted or double_quoted
        family = [e for e in family if wanted in ((a.localName, a.value) for a in e.attributes.values())]
    return family
