"""From a path, text or bytes to SBML text that is safe to hand to libsbml."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path
from typing import Any

from sbml_pathint._base import ArgumentError, LimitError, ModelError, limits
from sbml_pathint._network import Source
from sbml_pathint._sbml.antimony_text import antimony_to_sbml
from sbml_pathint._sbml.archive import model_in_archive
from sbml_pathint._sbml.xml_check import check_xml

_DECLARATION = re.compile(r"<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_source(source: Any) -> Source:
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _is_path(source)):
        path = Path(source).expanduser()
        return _from_bytes(_read_file(path), str(path), path)
    if isinstance(source, str):
        return _from_text(source, "the model text", None)
    if isinstance(source, bytes):
        return _from_bytes(source, "the model text", None)
    if hasattr(source, "getSBMLDocument") and source.getSBMLDocument() is not None:
        import libsbml

        document = source.getSBMLDocument()
        location = document.getLocationURI().removeprefix("file:")
        text = libsbml.writeSBMLToString(document)
        return _from_text(text, "the SBML document", Path(location) if location else None)
    raise ArgumentError(
        f"cannot read a model from a {type(source).__name__}. "
        "Give a path, SBML or Antimony text, a libsbml document or a RoadRunner."
    )


def _is_path(text: str) -> bool:
    return bool(text.strip()) and (os.path.exists(text) or not re.search(r"[\n<>;=]", text))


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {path}: {reason}. Check the path to the model file.") from None


def _check_size(size: int, label: str) -> None:
    if size > limits.FILE_BYTES:
        raise LimitError(
            f"{label} is larger than the limit of {limits.FILE_BYTES // 2**20} MiB. "
            "Remove its annotations, or the parts that are not upstream of the gene."
        )


def _from_bytes(data: bytes, label: str, path: Path | None) -> Source:
    _check_size(len(data), label)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ModelError(f"{label} is a damaged gzip file ({error}). Copy or compress it again.") from None
    elif data.startswith(b"PK\x03\x04"):
        data, member = model_in_archive(data, label)
        label, path = f"{member} in {label}", None
    _check_size(len(data), label)
    return _from_text(_decode(data, label), label, path)


def _decode(data: bytes, label: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        if encoding is not None:
            return data.decode(encoding)
        declared = _ENCODING.match(data)
        encoding = declared[1].decode() if declared else "utf-8"
        # A declaration that could be read as ASCII is wrong about being UTF-16.
        return data.decode("utf-8" if encoding.lower().startswith("utf") else encoding)
    except LookupError:
        raise ModelError(f"{label} declares the unknown encoding {encoding!r}. Save it as UTF-8.") from None
    except UnicodeError as error:
        if encoding is not None and encoding.lower() == "utf-8":
            return data.decode("latin-1")  # Ids and numbers are ASCII, so only names and notes depend on this.
        raise ModelError(f"{label} is not valid {encoding} ({error}). Save it as UTF-8.") from None


def _from_text(text: str, label: str, path: Path | None) -> Source:
    _check_size(len(text), label)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n\t ")
    if not text.strip():
        raise ModelError(f"{label} is empty. Give an SBML or Antimony model.")
    if re.search("[\0\ud800-\udfff]", text):
        raise ModelError(f"{label} is not text. Give an SBML or Antimony model, or a COMBINE archive.")
    if not text.lstrip().startswith("<"):
        text = antimony_to_sbml(text, label, path)
        _check_size(len(text), label)
    # The text is decoded by now, so its own declaration no longer applies. Line numbers are kept.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", text, count=1)
    check_xml(text, label)
    return Source(text, label, path)
