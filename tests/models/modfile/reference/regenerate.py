"""Writes dynare.json from the models in this folder. It needs Dynare under Octave.

Usage: python regenerate.py DYNARE_MATLAB_FOLDER. The stored values are from Dynare 5.3.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
SOLVED = ("timing", "growth", "targets", "trending", "ramsey", "companion")
REPORT = "printf('\\nRESULT %s', sprintf('%.17g ', {}));"


def dynare(folder, name, *results):
    script = f"addpath {sys.argv[1]}; dynare {name} nolog;" + "".join(map(REPORT.format, results))
    run = subprocess.run(
        ["octave-cli", "--eval", script], cwd=folder, capture_output=True, text=True
    )
    lines = [line.split()[1:] for line in run.stdout.splitlines() if line.startswith("RESULT")]
    if len(lines) != len(results):
        sys.exit(run.stdout + run.stderr)
    return [[float(word) for word in line] for line in lines]


def main(folder):
    shutil.copytree(HERE, folder, dirs_exist_ok=True)
    reference = {}
    for name in SOLVED:
        results = dynare(folder, name, "oo_.dr.ys(1:M_.orig_endo_nbr)", "diag(oo_.var)")
        reference[name] = dict(zip(("steady_state", "variance"), results, strict=True))
    start = "set_prior(estim_params_, M_, options_)"
    results = dynare(
        folder,
        "estimated",
        *(
            f"evaluate_{part}({start}, M_, estim_params_, oo_, options_, bayestopt_)"
            for part in ("likelihood", "prior")
        ),
    )
    reference["estimated"] = {"log_likelihood": results[0][0], "log_prior": results[1][0]}
    command = ["dynare-preprocessor", "macros.mod", "onlymacro", "savemacro=expanded"]
    subprocess.run(command, cwd=folder, check=True)
    reference["macros"] = " ".join((Path(folder) / "expanded").read_text().split())
    (HERE / "dynare.json").write_text(json.dumps(reference, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
