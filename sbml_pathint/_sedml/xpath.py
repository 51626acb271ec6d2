"""This file evaluates the part of XPath that SED-ML's targets use, on a minidom document.

Names match whatever their prefix, as files often bind "sbml" to another level than their model's, or to nothing.
"""

import re
from typing import Any

from sbml_pathint._base import ModelError

_LONGEST_PATH = 2000
"""Characters. It bounds the work on a damaged file, and is a judgement: real targets have about 200."""

_NAME = r"(?:[\w.-]+:)?([\w.-]+)"
_STEP = re.compile(rf"(//?)(descendant::|child::)?(?:(?:[\w.-]+:)?\*|{_NAME})")
_EQUALS = rf"""\s*@{_NAME}\s*=\s*(?:'([^']*)'|"([^"]*)")\s*"""
_PREDICATE = re.compile(rf"\[(?:\s*(?P<position>\d{{1,9}})\s*|{_EQUALS}(?:and{_EQUALS})*)\]")
_ATTRIBUTE = re.compile(r"/@((?:[A-Za-z_]\w*:)?[A-Za-z_]\w*)", re.ASCII)


def select(document: Any, path: str) -> tuple[list[Any], str]:
    """Return the elements that a path matches, and the attribute that it ends with, or "" if it names none.

    Raises an error if the path is not understood or matches nothing.
    """
    path = path.strip()
    nodes, position = [document], 0
    while len(path) <= _LONGEST_PATH and (step := _STEP.match(path, position)):
        slashes, axis, name = step.groups()
        parents = _with_descendants(nodes) if slashes == "//" or axis == "descendant::" else nodes
        # Siblings are kept together, because a predicate such as [2] counts among them.
        groups = [[child for child in children(parent) if name in (None, child.localName)] for parent in parents]
        position = step.end()
        while predicate := _PREDICATE.match(path, position):
            groups = [_apply_predicate(siblings, predicate) for siblings in groups if siblings]
            position = predicate.end()
        nodes = [element for siblings in groups for element in siblings]
    attribute = _ATTRIBUTE.fullmatch(path, position)
    if position == 0 or (position < len(path) and not attribute):
        raise ModelError(
            f"the target {path[:200]!r} is not understood from character {position + 1}. "
            "Write it as in /sbml:sbml/sbml:model/sbml:listOfParameters/sbml:parameter[@id='k']."
        )
    if not nodes:
        raise ModelError(f"the target {path[:200]!r} matches nothing in the model. Correct it.")
    return nodes, attribute[1] if attribute else ""


def children(node: Any) -> list[Any]:
    """Return the elements directly inside a node, without its text and comments."""
    return [child for child in node.childNodes if child.nodeType == child.ELEMENT_NODE]


def _with_descendants(nodes: list[Any]) -> list[Any]:
    """Return the nodes and every element inside them, each once."""
    found: dict[Any, None] = {}
    pending = list(nodes)
    for node in pending:  # grows as it goes
        if node not in found:
            found[node] = None
            pending += children(node)
    return list(found)


def _apply_predicate(siblings: list[Any], predicate: re.Match[str]) -> list[Any]:
    """Return the siblings that meet a predicate such as [2] or [@id='k' and @constant='true']."""
    if predicate["position"]:
        return [element for i, element in enumerate(siblings, 1) if i == int(predicate["position"])]
    for name, single_quoted, double_quoted in re.findall(_EQUALS, predicate[0]):
        wanted = name, single_quoted or double_quoted
        siblings = [each for each in siblings if wanted in ((a.localName, a.value) for a in each.attributes.values())]
    return siblings
