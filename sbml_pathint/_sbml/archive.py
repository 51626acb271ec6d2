"""The SBML models and SED-ML files inside a COMBINE archive. It is read in memory, and never unpacked."""

import contextlib
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from urllib.parse import unquote
from xml.parsers import expat

from sbml_pathint._base import ModelError, limits

_MANIFEST_BYTES = 2**20
_MOST_COMPARED = 100
_CHANGE = re.compile(rb"[<:](changeAttribute|computeChange|addXML|changeXML|removeXML|setValue)\s")
_EXTERNAL = re.compile(rb"""externalModelDefinition\s[^<>]*?source\s*=\s*["']([^"'<>]*)""")


class Archive:
    def __init__(self, data: bytes, label: str) -> None:
        self.label = label
        with self._readable():
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        self.members = {posixpath.normpath(name).lstrip("/"): name for name in self._zip.namelist()}

    @contextlib.contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError, ValueError, OSError) as e:
            raise ModelError(f"{self.label} is not a readable COMBINE archive ({e}). Export it again.") from None

    def find(self, location: str) -> str | None:
        """The member at a location, which may be percent-encoded."""
        spellings = (posixpath.normpath(each).lstrip("/") for each in (location, unquote(location)))
        return next((name for name in spellings if name in self.members), None)

    def read(self, name: str, size: int = limits.FILE_BYTES + 1) -> bytes:
        """By default, up to just past the size limit."""
        with self._readable():
            if self._zip.getinfo(self.members[name]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("only deflate compression can be read within a memory limit")
            with self._zip.open(self.members[name]) as file:
                return file.read(size)

    def main_model(self) -> str:
        chosen = _masters(self._listed("sbml") or self._apparent(b"<sbml"))
        if 1 < len(chosen) <= _MOST_COMPARED:
            used = {part for name in chosen for part in self._parts_of(name) if part != name}
            chosen = [name for name in chosen if name not in used] or chosen
        if not chosen:
            raise ModelError(f"{self.label} contains no SBML model. Give an archive that has one.")
        if len(chosen) > 1:
            raise ModelError(
                f"{self.label} contains several SBML models ({', '.join(chosen[:8])}) and no single master. "
                "Unpack it and load the one that you want."
            )
        if chosen[0] not in self.members:
            raise ModelError(f"{self.label} lists {chosen[0]!r} but does not contain it. Export the archive again.")
        return chosen[0]

    def experiments(self) -> list[str]:
        """The SED-ML files that are to be run."""
        return _masters(self._listed("sed-?ml") or self._apparent(b"sedML"))

    def changes_its_model(self) -> bool:
        """Whether any SED-ML file does, before a task or during one."""
        names = [name for name in self._listed("sed-?ml") or self._apparent(b"sedML") if name in self.members]
        texts = (self.read(name).replace(b"\0", b"") for name in names[:_MOST_COMPARED])  # also in UTF-16
        return any(_CHANGE.search(text) for text in texts)

    def _parts_of(self, name: str) -> list[str | None]:
        data = self.read(name, _MANIFEST_BYTES) if name in self.members else b""
        locations = (found.decode(errors="replace") for found in _EXTERNAL.findall(data))
        return [self.find(posixpath.join(posixpath.dirname(name), location)) for location in locations]

    def _listed(self, kind: str) -> dict[str, bool]:
        """The manifest's files of a format, and whether each is marked as the master."""
        models: dict[str, bool] = {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.endswith("content") and re.search(rf"[/.]{kind}\b", attributes.get("format", "")):
                location = attributes.get("location", "")
                models[self.find(location) or location] = attributes.get("master") in ("true", "1")

        def entity(*_: object) -> None:
            raise ValueError("its manifest defines an XML entity")

        if "manifest.xml" in self.members:
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EntityDeclHandler = start, entity
            with self._readable():
                parser.Parse(self.read("manifest.xml", _MANIFEST_BYTES), True)
        return models

    def _apparent(self, mark: bytes) -> dict[str, bool]:
        candidates = (name for name in self.members if name.lower().endswith((".xml", ".sbml", ".sedml")))
        return {name: False for name in candidates if mark in self.read(name, 8192)}


def _masters(files: dict[str, bool]) -> list[str]:
    return [name for name, is_master in files.items() if is_master] or list(files)
