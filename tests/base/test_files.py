"""No write replaces an input or a file of another kind."""

import os
from pathlib import Path

import pytest

import tinbergen as tb
from tinbergen.base.files import FileKind, check_writable, write_atomically

NOTE = FileKind("a note", lambda path: path.read_text().startswith("note"))


@pytest.mark.parametrize("before", [None, b"", b"note: old"])
def test_a_file_of_the_same_kind_is_replaced(tmp_path, before):
    path = tmp_path / "out"
    if before is not None:
        path.write_bytes(before)
    check_writable(path, NOTE, inputs=[None, "nk_simple", tmp_path / "absent", "a\0b"])
    write_atomically(path, "note: new", NOTE)
    assert path.read_text() == "note: new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("content", [b"date,y\n", b"\xff\xfe\x00"])
def test_a_file_of_another_kind_stays(tmp_path, content):
    path = tmp_path / "out"
    path.write_bytes(content)
    with pytest.raises(tb.TinbergenError, match="it is not a note"):
        check_writable(path, NOTE)
    with pytest.raises(tb.TinbergenError, match="it is not a note"):
        write_atomically(path, "note: new", NOTE)
    assert path.read_bytes() == content


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_under_any_name(tmp_path, link):
    source, other_name = tmp_path / "source", tmp_path / "link"
    source.write_text("note: old")
    link(source, other_name)
    for out in source, other_name, tmp_path / "folder" / ".." / "source":
        with pytest.raises(tb.TinbergenError, match="it is the input"):
            check_writable(out, NOTE, inputs=[source])


def test_a_file_that_is_open_on_windows_is_found_before_the_work(tmp_path, monkeypatch):
    def held_open(self, target):
        raise PermissionError(13, "The file is being used by another process")

    path = tmp_path / "out"
    path.write_text("note: old")
    monkeypatch.setattr(Path, "rename", held_open)
    with pytest.raises(tb.TinbergenError, match="open in another program"):
        check_writable(path, NOTE)
