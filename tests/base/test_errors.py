"""Messages cannot steer a terminal, and sizes are held against the machine's memory."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.base.errors import Place, held_back, require_memory, silenced, warn
from tinbergen.base.progress import note

NAME = "π\x1b[2J\x07\r\x9b\u202e"
SHOWN = r"π\x1b[2J\x07\r\x9b\u202e"


def test_control_characters_are_spelled_out(capsys, cli):
    error = tb.TinbergenError(f"no {NAME}", "Mend it.", Place("a.mod", 2, text="\tvar y;\r\n"))
    assert str(error) == f"a.mod, line 2: no {SHOWN}\n    var y;\nMend it."

    with pytest.warns(tb.TinbergenWarning) as caught:
        warn(NAME)
    assert str(caught[0].message) == SHOWN

    note(NAME)
    assert capsys.readouterr().err == f"{SHOWN}\n"

    assert "\x1b" not in cli("solve", "nk_simple", f"--{NAME}").err


def test_a_warning_points_at_the_users_line():
    with pytest.warns(tb.TinbergenWarning, match="missing values") as caught:
        tb.load_data(tb.load_model("nk_capital"), sample="2020Q1:2026Q2")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("size", [1e15, 10**400])
def test_what_cannot_fit_is_refused(size):
    require_memory(10**6, "a small grid", "Give fewer.")
    with pytest.raises(tb.TinbergenError, match=r"a large grid would need .* GB"):
        require_memory(size, "a large grid", "Give fewer.")


def test_a_containers_limit_counts_as_the_memory(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr("tinbergen.base.errors._CONTAINER_LIMITS", (tmp_path / "absent", limit))
    limit.write_text("max\n")
    require_memory(6e8, "a grid", "Give fewer.")
    limit.write_text("1000000000\n")
    with pytest.raises(tb.TinbergenError, match="over half of this machine's 1 GB"):
        require_memory(6e8, "a grid", "Give fewer.")


def test_a_file_name_cannot_steer_the_terminal_through_repr(tmp_path):
    paths = [
        shutil.copy(source, tmp_path / f"\x1b[2J{source.suffix}")
        for source in (keynesian.MODEL, keynesian.DATA)
    ]
    model = tb.load_model(paths[0])
    for thing in model, tb.DsgeVar(model, lags=2), tb.load_data(model, paths[1]):
        assert r"\x1b[2J" in repr(thing)


def test_silencing_and_holding_back_act_on_one_thread_and_nest(recwarn):
    with held_back() as outer, silenced("small"):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(warn, "a small matter of another thread").result()
        with held_back() as inner:
            warn("a small matter")
        for text in (*inner, "a large one", "a large one"):
            warn(text)
    assert [str(each.message) for each in recwarn] == ["a small matter of another thread"]
    assert (inner, outer) == (["a small matter"], ["a large one"])
