"""This module edits well-formed SBML text where libsbml would misread it or fail. Every line keeps its number.

`document.py` makes the repairs: in `_read_file` those for every file, and in `_read_text` those that follow an error.
"""

import re

_PREFIX = r"(?:[\w.-]+:)?"
_NUMBER = re.compile(
    rf"""<(?P<prefix>{_PREFIX})cn\s[^<>]*?\btype\s*=\s*["'](?P<kind>integer|rational|e-notation)["'][^<>]*>"""
    rf"(?P<first>[^<]*)(?:<{_PREFIX}sep\s*(?:/>|></{_PREFIX}sep>)(?P<second>[^<]*))?</{_PREFIX}cn\s*>"
)
_SMALL_INTEGER = re.compile(r"\s*[+-]?\d{1,9}\s*")
_FORMULA = re.compile(r"""\sformula\s*=\s*("[^"]*"|'[^']*')""")
_LONG_INTEGER = re.compile(r"(?<![\w.])\d{10,}(?![\w.])")
_FUNCTION = re.compile(rf"""<{_PREFIX}functionDefinition\s(?:[^<>]*?\s)?id\s*=\s*["'](\w+)["']""")
_USED_ID = re.compile(rf"""(?:<{_PREFIX}ci\b[^<>]*>\s*|idRef\s*=\s*["'])(\w+)""")  # in a formula, or by a submodel


def with_plain_numbers(text: str) -> str:
    """Return the text with long integers, rationals and long exponents written in plain real numbers.

    libsbml cuts an integer to 32 bits, drops its decimals, and loses the denominator of a stoichiometry.
    """
    text = _FORMULA.sub(lambda formula: _LONG_INTEGER.sub(r"\g<0>.0", formula[0]), text)  # of level 1
    return _NUMBER.sub(_plain_number, text)


def _plain_number(match: re.Match[str]) -> str:
    """Return the MathML that takes the place of one typed <cn> element."""
    prefix, kind, first, second = match.group("prefix", "kind", "first", "second")
    if kind != "rational" and _SMALL_INTEGER.fullmatch(first if second is None else second):
        return match[0]
    parts = [f"<{prefix}cn>{part.strip()}</{prefix}cn>" for part in (first, second) if part is not None]
    if len(parts) == 2 and kind == "e-notation":
        parts[1] = f"<{prefix}apply><{prefix}power/><{prefix}cn>10</{prefix}cn>{parts[1]}</{prefix}apply>"
    operator = "divide" if kind == "rational" else "times"
    plain = parts[0] if len(parts) == 1 else f"<{prefix}apply><{prefix}{operator}/>{''.join(parts)}</{prefix}apply>"
    return plain + _line_ends(match)


def _element(tag: str) -> str:
    """Return the pattern of a whole element, with all that is inside it."""
    return rf"<{_PREFIX}{tag}\b[^<>]*?(?:/>|>.*?</{_PREFIX}{tag}\s*>)"


def _line_ends(match: re.Match[str]) -> str:
    """Return the line ends of some text, which take its place so that later lines keep their numbers."""
    return "\n" * match[0].count("\n")


def _without(text: str, *tags: str) -> str:
    """Return the text without the elements that have these tags."""
    for tag in tags:
        text = re.sub(_element(tag), _line_ends, text, flags=re.DOTALL)
    return text


def without_drawings(text: str) -> str:
    """Return the text without its layout and render information."""
    return _without(text, "listOfLayouts", "listOfGlobalRenderInformation", "listOfRenderInformation")


def without_unused_functions(text: str) -> str:
    """Return the text without the function definitions that nothing calls, directly or through other functions."""
    pattern = re.compile(_element("functionDefinition"), re.DOTALL)
    definitions = {found[1]: match[0] for match in pattern.finditer(text) if (found := _FUNCTION.match(match[0]))}
    pending = [pattern.sub("", text)]
    while pending:
        pending += [definitions.pop(name) for name in _USED_ID.findall(pending.pop()) if name in definitions]
    unused = set(definitions.values())
    return pattern.sub(lambda match: _line_ends(match) if match[0] in unused else match[0], text)


def without_draft_draws(text: str) -> tuple[str, list[str]]:
    """Return the text without the draws of the distrib package's drafts, and the ids of the functions that had them.

    Those drafts put a distribution inside a function definition, in a form that libsbml no longer reads.
    """
    if "drawFromDistribution" not in text:
        return text, []
    _, *pieces = _FUNCTION.split(text)
    names = [name for name, body in zip(pieces[::2], pieces[1::2], strict=True) if "drawFromDistribution" in body]
    return _without(text, "drawFromDistribution"), names


def uses_package(text: str, uri: str) -> bool:
    """Return whether anything but the declaration, and empty lists, is in a package's namespace."""
    prefixes = set(re.findall(rf"""xmlns:?([\w.-]*)\s*=\s*["']{re.escape(uri)}["']""", text))
    uses = (rf"<{re.escape(p)}:(?!listOf)|\s{re.escape(p)}:(?!required\b)\w+\s*=" for p in prefixes)
    return "" in prefixes or any(re.search(use, text) for use in uses)
