"""Decode text files, in the encodings that editors and spreadsheets write."""

from __future__ import annotations

import codecs

from .errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(data: bytes, path: object, encoding: str | None = None) -> str:
    """Return the bytes of a file as text, with Unix line endings.

    Parameters
    ----------
    data
        The contents of the file.
    path
        The file's name, for error messages.
    encoding
        By default the byte-order mark decides. Without one, UTF-16 is recognised by its zero bytes;
        otherwise UTF-8, Windows-1252 and Latin-1 are tried in turn.

    Raises
    ------
    DataError
        If the encoding is unknown or the bytes are not text in it.
    """
    head, marked = data[:400], [name for mark, name in _MARKS if data.startswith(mark)]
    if not marked and head.count(0) > len(head) / 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else marked[:1] or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        except LookupError:
            raise DataError(f"There is no encoding {name!r}. Try 'utf-8' or 'cp1252'.") from None
        if "\0" not in text:
            lines = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
            return lines.replace("\r\n", "\n").replace("\r", "\n")
    raise DataError(f"{path} is not text in a known encoding. Save it as UTF-8.")
