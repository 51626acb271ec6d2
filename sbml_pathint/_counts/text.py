"""The name under which the command line imports the reader of text files, which is in `formats/text.py`."""

from sbml_pathint._counts.formats.text import open_rows

__all__ = ["open_rows"]
