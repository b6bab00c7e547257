"""The notebooks run, use only the public names, and are saved with outputs fit to read."""

import json
import os
import re
import sys
from pathlib import Path

import pytest

import tinbergen as tb

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))
LARGEST_FILE = 750_000

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == kind]


@pytest.mark.examples
@each_notebook
def test_it_runs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    if path.stem == "test_bed":
        if "TINBERGEN_MMB" not in os.environ:
            pytest.skip("TINBERGEN_MMB does not name a copy of the Macroeconomic Model Data Base")
        (tmp_path / "mmb").symlink_to(Path(os.environ["TINBERGEN_MMB"]).resolve())

    # The kernel called python3 may belong to another environment.
    kernel = tmp_path / "jupyter" / "kernels" / "under_test"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    specification = {"argv": command, "display_name": "Under test", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(specification))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that pyplot draws into the notebook

    notebook = nbformat.read(path, as_version=4)
    saved = figures(notebook.cells)
    nbclient.NotebookClient(
        notebook,
        kernel_name=kernel.name,
        startup_timeout=300,
        resources={"metadata": {"path": str(tmp_path)}},
    ).execute()
    assert figures(notebook.cells) == saved


def figures(cells):
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", ()) for output in outputs)


@each_notebook
def test_it_is_saved_with_the_outputs_of_a_whole_run(path):
    code = cells(path, "code")
    outputs = [output for cell in code for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert figures(code) > 0
    assert "error" not in {output["output_type"] for output in outputs}
    printed = "".join(line for output in outputs for line in output.get("text", ()))
    assert not re.search(r"/(home|tmp|Users)/|\.py:\d+", printed), "a local path"
    assert path.stat().st_size < LARGEST_FILE


@each_notebook
def test_it_uses_only_public_names(path):
    source = "\n".join("".join(cell["source"]) for cell in cells(path, "code"))
    assert re.findall(r"(?:from|import) tinbergen.*", source) == ["import tinbergen as tb"]
    assert set(re.findall(r"\btb\.(\w+)", source)) <= set(tb.__all__)


@each_notebook
def test_its_links_lead_somewhere(path):
    prose = "\n".join("".join(cell["source"]) for cell in cells(path, "markdown"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (path.parent / target).exists()] == []
