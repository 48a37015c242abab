"""Files are replaced all or not at all, and stay what they were in every other respect."""

import os
import stat
import sys

import pytest

import pyomo_splithorizon as sh
from pyomo_splithorizon.files import write_atomically

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and links")


def listing(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.is_file()}


class Then(dict):
    """Contents that run an action when the last file's text is fetched, before any rename."""

    def __init__(self, contents, action):
        super().__init__(contents)
        self.action = action

    def __getitem__(self, path):
        if path == list(self)[-1]:
            self.action()
        return super().__getitem__(path)


def test_a_failed_rename_undoes_the_earlier_ones(tmp_path):
    old, new, blocked, last = (tmp_path / name for name in ("old", "new", "blocked", "last"))
    old.write_text("before")
    before = old.stat()
    contents = Then(dict.fromkeys((old, new, blocked, last), "after"), blocked.mkdir)
    with pytest.raises(sh.DataError, match=r"Cannot write .*blocked.*Close any program"):
        write_atomically(contents)
    assert listing(tmp_path) == {"old": "before"}
    assert (old.stat().st_mtime_ns, old.stat().st_mode) == (before.st_mtime_ns, before.st_mode)


def test_ctrl_c_leaves_no_drafts(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    (tmp_path / "a").write_text("before")
    with pytest.raises(KeyboardInterrupt):
        write_atomically(Then({tmp_path / "a": "after", tmp_path / "b": "after"}, interrupt))
    assert listing(tmp_path) == {"a": "before"}


def test_success_leaves_only_the_files_with_their_modes(tmp_path):
    old, new, plain = tmp_path / "old", tmp_path / ("n" * 255), tmp_path / "plain"
    old.touch()
    old.chmod(0o604)
    plain.touch()
    write_atomically({old: "1", new: "2"})
    assert listing(tmp_path) == {"old": "1", new.name: "2", "plain": ""}
    assert (stat.S_IMODE(old.stat().st_mode), new.stat().st_mode) == (0o604, plain.stat().st_mode)


@pytest.mark.parametrize("dangling", [False, True])
def test_saved_cuts_follow_a_symlink(tmp_path, dangling):
    link, target = tmp_path / "link.json", tmp_path / "cuts.json"
    link.symlink_to(target.name)
    if not dangling:
        target.touch()
    sh.ValueFunction((), (), True, "7").save(link)
    assert link.is_symlink() and sh.ValueFunction.load(target).period == "7"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (os.mkdir, "it is a folder"),
        (lambda path: os.mkfifo(path), "not a regular file"),
        (lambda path: path.symlink_to("a"), "the same file"),
        (lambda path: path.symlink_to("b"), "symbolic links"),
        (lambda path: path.symlink_to("missing/b"), "No such file"),
    ],
)
def test_a_target_that_cannot_be_a_file_is_refused(tmp_path, make, message):
    (tmp_path / "a").write_text("before")
    make(tmp_path / "b")
    with pytest.raises(sh.DataError, match=message):
        write_atomically({tmp_path / "a": "after", tmp_path / "b": "after"})
    assert sorted(os.listdir(tmp_path)) == ["a", "b"] and (tmp_path / "a").read_text() == "before"
