"""The SBML model inside a COMBINE archive. It is read in memory: nothing is written to disk."""

import io
import posixpath
import re
import zipfile
import zlib
from xml.parsers import expat

from sbml_pathint._base import ModelError, limits

_MANIFEST_BYTES = 2**20


def model_in_archive(data: bytes, label: str) -> tuple[bytes, str]:
    """The model's bytes, up to just past the size limit, and its name in the archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {posixpath.normpath(name): name for name in archive.namelist()}
            name = _choose(_listed_models(archive, members) or _apparent_models(archive, members), label)
            if name not in members:
                raise ModelError(f"{label} lists {name!r} but does not contain it. Export the archive again.")
            return _read(archive, members[name], limits.FILE_BYTES + 1), name
    except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError, ValueError, OSError) as e:
        raise ModelError(f"{label} is not a readable COMBINE archive ({e}). Export it again.") from None


def _read(archive: zipfile.ZipFile, member: str, size: int) -> bytes:
    if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("only deflate compression can be read within a memory limit")
    with archive.open(member) as file:
        return file.read(size)


def _listed_models(archive: zipfile.ZipFile, members: dict[str, str]) -> dict[str, bool]:
    """The manifest's SBML files, and whether each is marked as the master."""
    models: dict[str, bool] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith("content") and re.search(r"[/.]sbml\b", attributes.get("format", "")):
            location = posixpath.normpath(attributes.get("location", "")).lstrip("/")
            models[location] = attributes.get("master") in ("true", "1")

    def entity(*_: object) -> None:
        raise ValueError("its manifest defines an XML entity")

    if "manifest.xml" in members:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EntityDeclHandler = start, entity
        parser.Parse(_read(archive, members["manifest.xml"], _MANIFEST_BYTES), True)
    return models


def _apparent_models(archive: zipfile.ZipFile, members: dict[str, str]) -> dict[str, bool]:
    candidates = (name for name in members if name.lower().endswith((".xml", ".sbml")))
    return {name: False for name in candidates if b"<sbml" in _read(archive, members[name], 8192)}


def _choose(models: dict[str, bool], label: str) -> str:
    chosen = [name for name, master in models.items() if master] or list(models)
    if not chosen:
        raise ModelError(f"{label} contains no SBML model. Give an archive that has one.")
    if len(chosen) > 1:
        raise ModelError(
            f"{label} contains several SBML models ({', '.join(chosen[:8])}) and no single master. "
            "Unpack it and load the one that you want."
        )
    return chosen[0]
