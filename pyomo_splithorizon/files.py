"""Writing a file whole or not at all, and the versioned JSON that users keep."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import DataError

PathLike = str | os.PathLike[str]
MAX_JSON_BYTES = 500_000_000


def write_atomically(contents: Mapping[Path, str]) -> None:
    """Replace the files only once every one of them has been written beside its target."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}") for path in contents}
    try:
        for path, draft in drafts.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            with draft.open("x", encoding="utf-8", newline="") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            if draft.parent.is_dir():
                draft.unlink(missing_ok=True)


def read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(data) > limit:
        raise DataError(
            f"{path} is larger than the limit of {limit / 1e6:g} MB. Use a smaller file."
        )
    return data


def save_json(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    document = {"format": f"splithorizon-{kind}", "version": version, **content}
    write_atomically({Path(path): json.dumps(document, allow_nan=False) + "\n"})


def load_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    data = read_bytes(path, MAX_JSON_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged: it is not JSON ({error}). Save it again.") from None
    if not isinstance(document, dict) or document.get("format") != f"splithorizon-{kind}":
        raise DataError(f"{path} is not a {kind} file of this package. Check the path.")
    if document.get("version") != version:
        raise DataError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"version {version}. Upgrade pyomo-splithorizon."
        )
    return document
