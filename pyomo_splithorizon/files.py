"""Write files all or not at all, and read and write the versioned JSON that users keep."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import budgets
from .errors import DataError

PathLike = str | os.PathLike[str]


def write_atomically(contents: Mapping[Path, str]) -> None:
    """Write all of the files or none of them.

    Each is written beside its target and then renamed, so no reader sees half a file. If a rename
    fails, the earlier ones are undone. A symlink is followed, and a replaced file keeps its mode.

    Parameters
    ----------
    contents
        The text for each path. It is written as UTF-8, with its line ends as they are.

    Raises
    ------
    DataError
        If a file cannot be written.
    """
    files = [_Replacement(path) for path in contents]
    by_target: dict[Path, _Replacement] = {}
    for file in files:
        if (first := by_target.setdefault(file.target, file)) is not file:
            raise DataError(f"{first.path} and {file.path} are the same file. Remove the link.")
    try:
        for file in files:
            file.prepare(contents[file.path], with_backup=len(files) > 1)
        for file in files:
            file.commit()
    except BaseException as error:  # Ctrl-C too
        leftovers = "".join(other.undo() for other in files) if len(files) > 1 else ""
        if not isinstance(error, OSError):
            raise
        remedy = "Close any program that has it open, or choose" if file.started else "Choose"
        raise DataError(
            f"Cannot write {file.path}: {error.strerror}. {remedy} another place.{leftovers}"
        ) from None
    finally:
        for file in files:
            file.clean_up()


class _Replacement:
    """One file on its way from old to new contents."""

    def __init__(self, path: Path) -> None:
        self.path, self.target = path, Path(os.path.realpath(path))
        hidden = f".splithorizon-{secrets.token_hex(6)}"
        self.draft = self.target.parent / f"{hidden}.new"
        self.backup = self.target.parent / f"{hidden}.old"
        self.existed = self.started = self.keep_backup = False

    def prepare(self, text: str, with_backup: bool) -> None:
        """Write the draft and the backup, without touching the target."""
        try:
            old = self.target.stat()
        except FileNotFoundError:
            old = None
        if old is not None and not stat.S_ISREG(old.st_mode):
            kind = "a folder" if stat.S_ISDIR(old.st_mode) else "not a regular file"
            raise OSError(0, f"it is {kind}")
        self.existed = old is not None
        # A private file's new contents must not be readable by others even for a moment.
        opener = functools.partial(os.open, mode=0o600 if self.existed else 0o666)
        with open(self.draft, "x", encoding="utf-8", newline="", opener=opener) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            _take_permissions(self.draft, old)
            if with_backup:
                try:
                    os.link(self.target, self.backup)
                except OSError:  # some file systems have no hard links
                    self.backup.touch(0o600)
                    shutil.copy2(self.target, self.backup)

    def commit(self) -> None:
        """Put the draft in the target's place."""
        self.started = True
        self.draft.replace(self.target)

    def undo(self) -> str:
        """Undo `commit` if it took place. Return a sentence for the user if that fails, else ""."""
        if not self.started or self.draft.exists():
            return ""
        try:
            if self.existed:
                self.backup.replace(self.target)
            else:
                self.target.unlink()
        except OSError:
            self.keep_backup = True
            kept = f"; its old contents are in {self.backup}" if self.existed else ""
            return f" {self.path} was already written and could not be put back{kept}."
        return ""

    def clean_up(self) -> None:
        """Remove the draft, and the backup unless it is the only copy of the old file."""
        for spare in (self.draft,) if self.keep_backup else (self.draft, self.backup):
            with contextlib.suppress(OSError):
                spare.unlink()


def _take_permissions(path: Path, old: os.stat_result) -> None:
    """Give a file another's group, owner and mode, as far as the user and file system may."""
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def require_replaceable(path: PathLike) -> None:
    """Raise DataError if `write_atomically` could not write a file. Nothing is changed."""
    file = _Replacement(Path(path))
    try:
        file.prepare("", with_backup=False)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        file.clean_up()


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return a file's contents. Raise DataError if it is unreadable or over `limit` bytes."""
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
    """Write `content` as JSON, marked with its kind (such as "cuts") and format version."""
    document = {"format": f"splithorizon-{kind}", "version": version, **content}
    write_atomically({Path(path): json.dumps(document, allow_nan=False) + "\n"})


def load_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Return what `save_json` wrote, in a format version from 1 to `version`.

    Raise DataError if the file is damaged, or another format.
    """
    data = read_bytes(path, budgets.MAX_JSON_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged: it is not JSON ({error}). Save it again.") from None
    if not isinstance(document, dict) or document.get("format") != f"splithorizon-{kind}":
        raise DataError(f"{path} is not a {kind} file of this package. Check the path.")
    if document.get("version") not in range(1, version + 1):
        raise DataError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"up to version {version}. Upgrade pyomo-splithorizon."
        )
    return document
