"""Text as editors and spreadsheets save it."""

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
    """By its byte-order mark, else as UTF-8, else in Windows' western code page."""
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
