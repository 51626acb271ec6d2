"""This module finds the SBML models and SED-ML files inside a COMBINE archive."""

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

# These bound the work on a large archive, and are judgements.
_MANIFEST_BYTES = 2**20
_HEAD_BYTES = 8192  # in which the root element of a file is looked for
_MOST_COMPARED = 100  # files that are searched for submodels or changes

_CHANGE = re.compile(rb"[<:](changeAttribute|computeChange|addXML|changeXML|removeXML|setValue)\s")
_EXTERNAL = re.compile(rb"""externalModelDefinition\s[^<>]*?source\s*=\s*["']([^"'<>]*)""")


class Archive:
    """An archive holds a COMBINE archive in memory. It is never unpacked to disk.

    `members` maps the normalised path of each file to its name in the zip file.
    """

    def __init__(self, data: bytes, label: str) -> None:
        """Open the bytes of a zip file. `label` is what to call it in messages."""
        self.label = label
        with self._reporting_damage():
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        self.members = {posixpath.normpath(name).lstrip("/"): name for name in self._zip.namelist()}

    @contextlib.contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        """Turn any failure to read the archive into a `ModelError` that names it."""
        try:
            yield
        except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError, ValueError, OSError) as e:
            raise ModelError(f"{self.label} is not a readable COMBINE archive ({e}). Export it again.") from None

    def find(self, location: str) -> str | None:
        """Return the member at a location, which may be percent-encoded, or None if there is none."""
        spellings = (posixpath.normpath(each).lstrip("/") for each in (location, unquote(location)))
        return next((name for name in spellings if name in self.members), None)

    def read(self, name: str, size: int = limits.FILE_BYTES + 1) -> bytes:
        """Return the first `size` bytes of a member. The default is just past the size limit, so that excess shows."""
        with self._reporting_damage():
            if self._zip.getinfo(self.members[name]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("only deflate compression can be read within a memory limit")
            with self._zip.open(self.members[name]) as file:
                return file.read(size)

    def main_model(self) -> str:
        """Return the main model: the member that is marked as master, or else the only one that no other includes."""
        chosen = _masters(self._in_manifest("sbml") or self._found_by_content(b"<sbml"))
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
        """Return the SED-ML files that are to be run."""
        return _masters(self._experiment_files())

    def changes_its_model(self) -> bool:
        """Return whether any SED-ML file changes a model, before a task or during one."""
        names = [name for name in self._experiment_files() if name in self.members]
        texts = (self.read(name).replace(b"\0", b"") for name in names[:_MOST_COMPARED])  # also in UTF-16
        return any(_CHANGE.search(text) for text in texts)

    def _experiment_files(self) -> dict[str, bool]:
        """Return all the SED-ML files, and whether each is marked as the master."""
        return self._in_manifest("sed-?ml") or self._found_by_content(b"sedML")

    def _parts_of(self, name: str) -> list[str | None]:
        """Return the members from which a model takes submodels, with None for any that is missing."""
        data = self.read(name, _MANIFEST_BYTES) if name in self.members else b""
        locations = (found.decode(errors="replace") for found in _EXTERNAL.findall(data))
        return [self.find(posixpath.join(posixpath.dirname(name), location)) for location in locations]

    def _in_manifest(self, kind: str) -> dict[str, bool]:
        """Return the manifest's files whose format matches the pattern `kind`, and whether each is marked as master."""
        files: dict[str, bool] = {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.endswith("content") and re.search(rf"[/.]{kind}\b", attributes.get("format", "")):
                location = attributes.get("location", "")
                files[self.find(location) or location] = attributes.get("master") in ("true", "1")

        def refuse_entity(*_: object) -> None:
            raise ValueError("its manifest defines an XML entity")

        if "manifest.xml" in self.members:
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
            with self._reporting_damage():
                parser.Parse(self.read("manifest.xml", _MANIFEST_BYTES), True)
        return files

    def _found_by_content(self, root_tag: bytes) -> dict[str, bool]:
        """Return the XML files that have `root_tag` near their start, for an archive whose manifest lists none."""
        candidates = (name for name in self.members if name.lower().endswith((".xml", ".sbml", ".sedml")))
        return {name: False for name in candidates if root_tag in self.read(name, _HEAD_BYTES)}


def _masters(files: dict[str, bool]) -> list[str]:
    """Return the files that are marked as master, or all of them if none is."""
    return [name for name, is_master in files.items() if is_master] or list(files)
