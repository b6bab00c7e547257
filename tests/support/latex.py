"""Tables in pdfLaTeX, which must be on the PATH with the package booktabs."""

import shutil
import subprocess


def compile_tables(tables, folder):
    """Fail, with the log, unless a document of these tables compiles with nothing but booktabs."""
    assert shutil.which("pdflatex"), "this test needs pdflatex on the PATH"
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (folder / "tables.tex").write_text("\n\n".join([start, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "tables.tex"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, check=False, timeout=600)
    assert finished.returncode == 0, (folder / "tables.log").read_text("latin-1")[-1500:]
