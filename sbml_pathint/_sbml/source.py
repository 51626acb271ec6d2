"""This module turns a path, text or bytes into SBML text that is safe to hand to libsbml."""

import gzip
import io
import os
import posixpath
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from sbml_pathint._base import ArgumentError, LimitError, ModelError, by_caller, limits, warn
from sbml_pathint._base.byte_order import marked_encoding
from sbml_pathint._network import Source
from sbml_pathint._sbml.antimony_text import antimony_to_sbml
from sbml_pathint._sbml.archive import Archive
from sbml_pathint._sbml.xml_check import check_xml, external_locations

_MOST_FILES = 200  # that the submodels of one model may come from; a judgement that bounds the work
_DECLARATION = re.compile(r"<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


class Place(NamedTuple):
    """A place is a file, or a member of an archive. Text has an empty one, which stands for the working folder."""

    name: str = ""
    archive: Archive | None = None

    @property
    def label(self) -> str:
        """Return what to call the place in messages."""
        return self.name if self.archive is None else f"{self.name} in {self.archive.label}"

    @property
    def path(self) -> Path | None:
        """Return the path on disk, or None for text or a member of an archive."""
        return Path(self.name) if self.name and self.archive is None else None

    def beside(self, location: str) -> "Place":
        """Return the place of a file that this one refers to, or raise an error if it is missing or remote.

        The error's message completes a sentence that ends in "but".
        """
        location = re.sub(r"^file:(//(localhost)?(?=/))?", "", location)
        if re.match(r"(?i)(https?|ftp)://|urn:|[/\\]{2}", unquote(location)):  # the last is a share on Windows
            raise ModelError("nothing is ever downloaded. Put the file beside it, and refer to it by its name.")
        location = re.sub(r"^/(?=[A-Za-z]:[/\\])", "", location)  # a drive
        if self.archive is not None:
            if name := self.archive.find(posixpath.join(posixpath.dirname(self.name), location)):
                return Place(name, self.archive)
            raise ModelError("the archive has no such file. Export it again, with all of its models.")
        for path in (os.path.join(os.path.dirname(self.name), each) for each in (location, unquote(location))):
            if os.path.isfile(path):
                return Place(os.path.realpath(path))
        raise ModelError("there is no such file. Put it beside the model, or export one flat model.")

    def read(self) -> bytes:
        """Return the bytes at this place, up to just past the size limit."""
        return _read_file(Path(self.name)) if self.archive is None else self.archive.read(self.name)


def read_source(source: Any) -> Source:
    """Return the checked SBML of a path, of SBML or Antimony as text or bytes, or of a libsbml document."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _is_path(source)):
        return read_place(Place(str(Path(source).expanduser())))
    if isinstance(source, str):
        return _with_submodel_files(_from_text(source, "the model text", None), Place())
    if isinstance(source, bytes):
        return _with_submodel_files(*_from_bytes(source, "the model text", Place()))
    if hasattr(source, "getSBMLDocument") and source.getSBMLDocument() is not None:
        import libsbml

        document = source.getSBMLDocument()
        place = Place(document.getLocationURI().removeprefix("file:"))
        return _with_submodel_files(_from_text(libsbml.writeSBMLToString(document), "the SBML document", None), place)
    raise ArgumentError(
        f"cannot read a model from a {type(source).__name__}. "
        "Give a path, SBML or Antimony text, a libsbml document or a RoadRunner."
    )


def read_place(place: Place) -> Source:
    """Return the checked SBML of the model at a place."""
    return _with_submodel_files(*_from_bytes(place.read(), place.label, place))


def read_experiment(place: Place) -> str:
    """Return the text of a SED-ML file, checked so that it is safe to hand to libsedml."""
    data = place.read()
    _check_size(len(data), place.label)
    return _checked_xml(_tidied(_decode(data, place.label)), place.label, "sedML")


def _with_submodel_files(main: Source, place: Place) -> Source:
    """Return a source with every file that it refers to, directly or not.

    A file that cannot be read is only noted, since it matters only if a submodel uses it.
    """
    files = [(main, place)]
    linked: list[Source] = []
    numbers: dict[Place, int | str] = {}  # each file's position among the parts, or why it cannot be read
    for holder, origin in files:  # grows as it goes
        links: dict[str, int | str] = {}
        for location in external_locations(holder.text):
            try:
                other = origin.beside(location)
            except ModelError as error:
                links[location] = str(error)
                continue
            if other not in numbers:
                try:
                    files.append(_from_bytes(other.read(), other.label, other))
                    numbers[other] = len(files) - 2  # the main file is not a part
                except (ModelError, LimitError) as error:
                    numbers[other] = str(error)
                _check_size(sum(len(each.text) for each, _ in files), f"{main.label}, with its submodels,")
                if len(numbers) > _MOST_FILES:
                    raise LimitError(f"{main.label} refers to more than {_MOST_FILES} files. Export one flat model.")
            links[location] = numbers[other]
        linked.append(holder._replace(links=links))
    return linked[0]._replace(parts=tuple(linked[1:]))


def _is_path(text: str) -> bool:
    """Return whether a string is a path: it exists, or it has none of the characters that model text needs."""
    return bool(text.strip()) and (os.path.exists(text) or not re.search(r"[\n<>;=]", text))


def _read_file(path: Path) -> bytes:
    """Return the bytes of a file, up to just past the size limit."""
    try:
        with path.open("rb") as file:
            return file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {path}: {reason}. Check the path.") from None


def _check_size(size: int, label: str) -> None:
    """Raise an error if a size exceeds the limit for a model."""
    if size > limits.FILE_BYTES:
        raise LimitError(
            f"{label} is larger than the limit of {limits.FILE_BYTES // 2**20} MiB. "
            "Remove its annotations, or the parts that are not upstream of the gene."
        )


def _from_bytes(data: bytes, label: str, place: Place) -> tuple[Source, Place]:
    """Return the source in some bytes, which may be gzip or an archive, and the place of the model itself."""
    _check_size(len(data), label)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ModelError(f"{label} is a damaged gzip file ({error}). Copy or compress it again.") from None
    elif data.startswith(b"PK\x03\x04"):
        archive = Archive(data, label)
        place = Place(archive.main_model(), archive)
        if archive.changes_its_model():
            run = by_caller("spi.run", "`sbml-pathint run`", "spi.run")
            warn(f"The SED-ML in {label} changes the model, which is loaded without those changes. Use {run} for them.")
        data, label = place.read(), place.label
    _check_size(len(data), label)
    return _from_text(_decode(data, label), label, place.path), place


def _decode(data: bytes, label: str) -> str:
    """Return bytes as text, by their byte-order mark or XML declaration, or else as UTF-8 or Latin-1."""
    encoding = marked_encoding(data)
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
    """Return the source for SBML or Antimony text, without the files of its submodels."""
    _check_size(len(text), label)
    text = _tidied(text)
    if not text.strip():
        raise ModelError(f"{label} is empty. Give an SBML or Antimony model.")
    if re.search("[\0\ud800-\udfff]", text):
        raise ModelError(f"{label} is not text. Give an SBML or Antimony model, or a COMBINE archive.")
    if not text.lstrip().startswith("<"):
        text = antimony_to_sbml(text, label, path)
        _check_size(len(text), label)
    return Source(_checked_xml(text, label, "sbml"), label)


def _tidied(text: str) -> str:
    """Return text with plain line ends, and without a byte-order mark or a DOS end-of-file character."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n\t ")


def _checked_xml(text: str, label: str, root: str) -> str:
    """Return XML text that is declared as UTF-8, after checking it and its `root` element."""
    # The text is decoded by now, so its own declaration no longer applies. Line numbers are kept.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", text, count=1)
    check_xml(text, label, root)
    return text
