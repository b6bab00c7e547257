"""Writes dynare.json from levels.mod. It needs Dynare under Octave.

Usage: python regenerate.py DYNARE_MATLAB_FOLDER. The stored values are from Dynare 5.3.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
CASES = ("stationary", "diffuse", "wide", "wide_with_gaps")
RESULTS = {
    "log_likelihood": "evaluate_likelihood(start, M_, estim_params_, oo_, options_, bayestopt_)",
    "smoothed_y": "oo_.SmoothedVariables.y",
    "smoothed_gap": "oo_.SmoothedVariables.gap",
    "smoothed_rise": "oo_.SmoothedVariables.rise",
}


def dynare(folder, case):
    text = (HERE / "levels.mod").read_text()
    text = text.replace("varobs", "options_.riccati_tol = 0;\nvarobs")
    (folder / f"levels_{case}.mod").write_text(f'@#define case = "{case}"\n{text}')
    script = f"addpath {sys.argv[1]}; dynare levels_{case} nolog;"
    script += "start = set_prior(estim_params_, M_, options_);"
    script += "".join(f"printf('\\nRESULT %s', sprintf('%.15g ', {r}));" for r in RESULTS.values())
    run = subprocess.run(
        ["octave-cli", "--eval", script], cwd=folder, capture_output=True, text=True
    )
    lines = re.findall(r"^RESULT (.*)", run.stdout, re.MULTILINE)
    if len(lines) != len(RESULTS):
        sys.exit(run.stdout + run.stderr)
    return {name: [*map(float, line.split())] for name, line in zip(RESULTS, lines, strict=True)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(HERE / "levels.csv", scratch)
        reference = {case: dynare(Path(scratch), case) for case in CASES}
    (HERE / "dynare.json").write_text(json.dumps(reference) + "\n")
