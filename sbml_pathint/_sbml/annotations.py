"""This module reads and writes the package's own annotation on a reaction, for what SBML cannot say.

Other tools ignore it. It is a stored format, with this form:

    <reading xmlns="urn:sbml-pathint" version="1" delay="fixed" netLaw="split"/>
"""

from typing import Any

import libsbml

from sbml_pathint._base import ModelError

_ELEMENT = "reading"
_NAMESPACE = "urn:sbml-pathint"
_VERSION = "1"


def read_annotation(reaction: Any) -> dict[str, str]:
    """Return the attributes of a reaction's annotation, or none if it has none. Another version is refused."""
    annotation = reaction.getAnnotation()
    for i in range(0 if annotation is None else libsbml.XMLNode.getNumChildren(annotation)):
        node = libsbml.XMLNode.getChild(annotation, i)
        if (node.getName(), node.getURI()) == (_ELEMENT, _NAMESPACE):
            found = {node.getAttrName(j): node.getAttrValue(j) for j in range(node.getAttributesLength())}
            if found.pop("version", None) != _VERSION:
                raise ModelError(
                    f"reaction {reaction.getId()!r} is annotated by a later release of sbml_pathint. Upgrade it."
                )
            return found
    return {}


def annotate(reaction: Any, key: str, value: str) -> None:
    """Set one attribute of a reaction's annotation, and keep the others."""
    from xml.sax.saxutils import quoteattr

    attributes = {"xmlns": _NAMESPACE, "version": _VERSION, **read_annotation(reaction), key: value}
    reaction.removeTopLevelAnnotationElement(_ELEMENT, _NAMESPACE)
    reaction.appendAnnotation(f"<{_ELEMENT} {' '.join(f'{k}={quoteattr(v)}' for k, v in attributes.items())}/>")
