"""This module converts Antimony text to SBML text, after checking for what would crash or stall libantimony."""

import itertools
import re
import threading
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from sbml_pathint._base import LimitError, ModelError, limits

_LOCK = threading.Lock()  # libantimony keeps its models in global state
_COMMENT = re.compile(r"```.*?```|/\*.*?\*/|(?://|#)[^\n]*|\"[^\"\n]*\"", re.DOTALL)
_MODULE = re.compile(r"\b(?:model|module)\s+\*?\s*(\w+)|\b(end)\b|:\s*(\w+)\s*\(")


def antimony_to_sbml(text: str, label: str, path: Path | None) -> str:
    """Return the SBML for Antimony text. Files that it imports are also looked for beside `path`."""
    code = _COMMENT.sub("", text)
    _check_formulas(code, label)
    _check_modules(code, label)
    import antimony

    with _LOCK:
        try:
            if path is not None:
                antimony.addDirectory(str(path.parent))
            if antimony.loadAntimonyString(text + "\n") < 0:
                reason = " ".join(_last_error(antimony).split())[:300].rstrip(".")
                raise ModelError(f"{label} is neither SBML nor valid Antimony: {reason}. Mend it there.")
            return str(antimony.getSBMLString(antimony.getMainModuleName()) or "")
        finally:
            antimony.clearPreviousLoads()
            if path is not None:
                antimony.clearDirectories()


def _last_error(antimony: Any) -> str:
    """Return libantimony's latest error message."""
    try:
        return str(antimony.getLastError())
    except UnicodeDecodeError as error:  # it quotes half of a character
        return error.object.decode(errors="replace")


def _check_formulas(code: str, label: str) -> None:
    """Raise an error if a formula may be nested too deeply, or have too many operands, to be read safely.

    The depth is estimated from the brackets and from the operators that nest their operands.
    """
    for statement in re.split(r"[;\n]", code.replace("\\\n", " ")):
        brackets = (1 if c == "(" else -1 for c in re.findall(r"[()]", statement))
        depth = max(itertools.accumulate(brackets), default=0) + len(re.findall(r"[-/^!]", statement))
        if depth > limits.XML_DEPTH or len(re.findall(r"[+*,]", statement)) > limits.OPERANDS:
            raise LimitError(
                f"{label}: the formula in {statement.strip()[:40]!r}... is nested more than "
                f"{limits.XML_DEPTH} deep or has more than {limits.OPERANDS:,} operands. Simplify it."
            )


def _check_modules(code: str, label: str) -> None:
    """Raise an error if the Antimony modules contain themselves, or would flatten to too many submodels."""
    uses: dict[str, list[str]] = {"": []}
    current = ""
    for opened, closed, used in _MODULE.findall(code):
        if opened or closed:
            current = opened
            uses.setdefault(current, [])
        elif used in uses:
            uses[current].append(used)
    check_submodel_count(uses, label)


def check_submodel_count(uses: dict[str, list[str]], label: str) -> None:
    """Raise an error if a hierarchy is circular or would flatten to too much. `uses` lists each model's submodels."""
    instances: dict[str, int] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            instances[name] = 1 + sum(instances[child] for child in uses.get(name, ()))
            if instances[name] > limits.SUBMODELS:
                raise LimitError(
                    f"{label}: model {name!r} flattens to more than {limits.SUBMODELS:,} submodels. "
                    "Remove those that are not upstream of the gene."
                )
    except CycleError as error:
        raise ModelError(f"{label}: model {error.args[1][0]!r} contains itself. Remove that submodel.") from None
