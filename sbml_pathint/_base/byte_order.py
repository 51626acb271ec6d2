"""Byte-order marks, by which a text file states its encoding."""

import codecs

_ENCODINGS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that the byte-order mark at a file's start states, or None if it has none."""
    return next((name for byte_order_mark, name in _ENCODINGS if start.startswith(byte_order_mark)), None)
