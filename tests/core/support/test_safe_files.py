import errno
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

from core.errors import InputError
from core.support.files import Damaged, readable, reading, replacing, replacing_together
from core.support.memory import is_out_of_memory


def save(path, text="new"):
    with replacing(path) as draft:
        draft.write_text(text)


def save_set(folder):
    with replacing_together([folder / name for name in "abc"], removing=[folder / "stale"]) as drafts:
        for draft in drafts:
            draft.write_text("new")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def old_set(tmp_path):
    for name in ("a", "c", "stale"):
        save(tmp_path / name, f"old {name}")
    return contents(tmp_path)


@pytest.mark.parametrize("exists", [True, False])
@pytest.mark.usefixtures("symlinks")
def test_a_link_is_written_through(tmp_path, exists):
    (tmp_path / "far").mkdir()
    if exists:
        save(tmp_path / "far/case", "old")
    (tmp_path / "link").symlink_to("far/case")
    save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert contents(tmp_path / "far") == {"case": "new"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [("kept", "read-only"), ("folder", "a folder"), ("link", "read-only"), ("loop", "links|resolved")],
)
def test_what_must_not_be_replaced_is_refused(tmp_path, request, name, cause):
    save(tmp_path / "kept", "old")
    (tmp_path / "kept").chmod(0o444)
    (tmp_path / "folder").mkdir()
    if target := {"link": "kept", "loop": "loop"}.get(name):
        request.getfixturevalue("symlinks")
        (tmp_path / name).symlink_to(target)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(InputError, match=f"{name} cannot be written: .*({cause})"):
        save(tmp_path / name)
    assert ((tmp_path / "kept").read_text(), sorted(tmp_path.iterdir())) == ("old", before)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes, and cannot sync a folder")
def test_the_mode_is_kept_and_the_folder_synced_after_the_rename(tmp_path, monkeypatch):
    save(tmp_path / "case", "old")
    (tmp_path / "case").chmod(0o640)
    synced = []
    monkeypatch.setattr(
        os,
        "fsync",
        lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), contents(tmp_path)["case"])),
    )
    save(tmp_path / "case")
    assert synced == [(False, "old"), (True, "new")]
    assert stat.S_IMODE((tmp_path / "case").stat().st_mode) == 0o640


def test_a_share_without_modes_links_or_syncing_is_written(tmp_path, old_set, monkeypatch):
    for name, number in (("chmod", errno.EPERM), ("link", errno.EPERM), ("fsync", errno.EINVAL)):
        monkeypatch.setattr(os, name, failing(number))
    save_set(tmp_path)
    assert contents(tmp_path) == dict.fromkeys("abc", "new")


def test_a_full_disk_leaves_the_old_set(tmp_path, old_set, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="No space"):
        save_set(tmp_path)
    assert contents(tmp_path) == old_set


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("held", ["a", "b", "c", "stale"])
def test_one_file_that_is_held_leaves_the_old_set(tmp_path, old_set, monkeypatch, held, error, has_links):
    def unless_held(function):
        def call(*paths):
            if paths[-1].name == held:
                raise error
            return function(*paths)

        return call

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, unless_held(getattr(Path, name)))
    if not has_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    with pytest.raises((InputError, KeyboardInterrupt), match=f"{held} cannot be written: In use|^$"):
        save_set(tmp_path)
    assert contents(tmp_path) == old_set


def test_what_cannot_be_put_back_is_kept_and_named(tmp_path, old_set, monkeypatch):
    calls = iter([Path.replace])

    def replace_once(source, place):
        if source != place:  # as when Windows is only asked whether a file is in use
            next(calls, failing(errno.EIO))(source, place)

    monkeypatch.setattr(Path, "replace", replace_once)
    with pytest.raises(InputError, match="kept as") as caught:
        save_set(tmp_path)
    assert Path(str(caught.value).split("kept as ")[1][:-1]).read_text() == "old a"


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ValueError("cannot reshape array of size 5"), "f is damaged or incomplete."),
        (OSError("No tag to read at file position 1A"), "f is damaged or incomplete."),
        (Damaged("a grid is impossible"), "f is damaged or incomplete: a grid is impossible."),
        (OSError(errno.EACCES, "Permission denied"), "f cannot be read: Permission denied."),
    ],
)
def test_reading_speaks_in_our_own_words(error, message):
    with pytest.raises(InputError) as caught, reading("f"):
        raise error
    assert str(caught.value) == message


def test_a_lack_of_memory_is_not_called_damage():
    with pytest.raises(MemoryError), reading("f"):
        np.empty(2**60, np.uint8)
    assert is_out_of_memory(RuntimeError("can't start new thread"))
    assert not is_out_of_memory(InputError("bad_alloc.dcm is damaged"))


def test_names_that_are_not_unicode_are_spelt_out():
    name = b"M\xfcller \xc3\xa9".decode(errors="surrogateescape")
    assert readable(Path(name)) == str(InputError(name)) == r"M\xfcller é"
    assert readable("half \ud83d") == r"half \ud83d"
