"""This module handles files whose `level` and `version` attributes contradict their SBML namespace.

libsbml follows the attributes, and it can abort the process when they do not fit the content. So it is only given
text in which the two agree, and `document.py` keeps the first such text that reads without a harmful error.
"""

import re

from sbml_pathint._base import ModelError

_SBML = "http://www.sbml.org/sbml/"
_NAMESPACES = {
    ("2", "1"): f"{_SBML}level2",
    **{("2", version): f"{_SBML}level2/version{version}" for version in "2345"},
    **{("3", version): f"{_SBML}level3/version{version}/core" for version in "12"},
}
PACKAGE_NAMESPACE = re.compile(rf"{re.escape(_SBML)}level3/version\d/(\w+)/version")

_COMMENT_OR_ROOT = re.compile(r"""<!--.*?-->|<(?:[\w.-]+:)?sbml\b((?:"[^"]*"|'[^']*'|[^>"'/])*)""", re.DOTALL)
_ATTRIBUTE = re.compile(r"""([\w:.-]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)


def level_choices(text: str, label: str) -> list[tuple[str, str | None]]:
    """Return the ways to read well-formed SBML text: by its attributes, and then by its namespace.

    Each is a text that states one level throughout, with the warning that goes with it. There is only one, without a
    warning, if the two agree. A level is left out if the file uses something that the level lacks, since libsbml would
    drop that silently: packages need level 3, and `stoichiometryMath` needs level 2.
    """
    root = next(match for match in _COMMENT_OR_ROOT.finditer(text) if match[1] is not None)
    attributes = {name: value for name, _, value in _ATTRIBUTE.findall(root[1])}
    stated = attributes.get("level", "").strip(), attributes.get("version", "").strip()
    in_namespace = [pair for pair, namespace in _NAMESPACES.items() if namespace in attributes.values()]
    if stated in in_namespace:
        return [(text, None)]
    has_packages = any(map(PACKAGE_NAMESPACE.match, attributes.values()))
    needed_level = "2" if "stoichiometryMath" in text else "3" if has_packages else None
    if not in_namespace and needed_level is None:  # as in level 1, whose versions share a namespace
        return [(text, None)]

    mismatch = f"{label} has level {stated[0][:9]!r} and version {stated[1][:9]!r}, which do not match its namespace."
    possible = [pair for pair in (stated, *in_namespace) if pair in _NAMESPACES and needed_level in (None, pair[0])]
    if not in_namespace or not possible:
        raise ModelError(f"{mismatch} Mend its <sbml> element.")
    choices: list[tuple[str, str | None]] = []
    for level, version in possible:
        others = _ATTRIBUTE.sub(lambda match: "" if match[1] in ("level", "version") else match[0], root[1])
        mended = f'{text[: root.start(1)]} level="{level}" version="{version}"{others}{text[root.end(1) :]}'
        mended = re.sub(rf"""{re.escape(_NAMESPACES[in_namespace[0]])}(?=["'])""", _NAMESPACES[level, version], mended)
        warning = f"{mismatch} It is read as level {level} version {version}. Mend its <sbml> element to confirm that."
        choices.append((mended, warning))
    return choices
