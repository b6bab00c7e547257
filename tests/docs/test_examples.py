"""The manual is true: its examples run, its links lead somewhere, and it lists the public names.

The blocks of a page run in order, in a scratch folder, at reduced draws. A ``python`` block is
executed, each ``$ tinbergen`` line of a ``console`` block is run, and a ``mod`` block that starts
with ``// NAME.mod`` is added to the file of that name. The files in a folder named like the page
are there from the start.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import tinbergen as tb
from tinbergen.cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|console|mod)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(path):
    return path.stem


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name_of)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    if (files := page.with_suffix("")).is_dir():
        shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            Path("example.py").write_text(text)
            names = runpy.run_path("example.py", names)
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", text.replace("\\\n", " "), re.MULTILINE):
                program, *arguments = shlex.split(line, comments=True)
                assert program == "tinbergen", f"put other commands in a sh block: {line}"
                finished = cli(*arguments)
                assert finished.status == 0, f"{line}\n{finished.err}"
        elif saved := re.match(r"// (\S+\.mod)\n", text):
            with Path(saved[1]).open("a") as file:
                file.write(text)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_page_name_and_command_is_listed():
    index, api, commands = (
        (ROOT / "docs" / name).read_text() for name in ("index.md", "api.md", "command-line.md")
    )
    listed = re.findall(r"^- \[.+?\]\((.+?)\)", index, re.MULTILINE)
    assert {page.name for page in PAGES[1:]} - {*listed} == {"index.md"}
    assert [name for name in tb.__all__ if f"`{name}`" not in api] == []
    assert [name for name in COMMANDS if f"| `{name}" not in commands] == []
