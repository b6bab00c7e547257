"""Writes dynare.json and the mode files, from files.py. It needs Dynare under Octave.

Usage: python regenerate.py DYNARE_MATLAB_FOLDER. The stored values are from Dynare 5.3.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import files

HERE = Path(__file__).parent

# In the folder of the model this takes the place of Dynare's own, and stops at the start.
ESTIMATION = """function nothing = dynare_estimation(variables)
global M_ options_ oo_ estim_params_ bayestopt_ result
options_.riccati_tol = 0; nothing = [];
[data, info, start, ~, M, options, oo, estimated, priors, bounds] = dynare_estimation_init( ...
    M_.endo_names, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
[minus, status] = dsge_likelihood(start, data, info, options, M, estimated, priors, bounds, oo);
prior = priordens(start, priors.pshape, priors.p6, priors.p7, priors.p3, priors.p4, 1);
result = struct('status', status(1), 'names', {priors.name}, 'start', {num2cell(start)}, ...
    'lower', {num2cell(bounds.lb)}, 'upper', {num2cell(bounds.ub)}, ...
    'log_likelihood', -minus - prior);
"""
SOLUTION = "result = struct('variance', diag(oo_.var), 'x_e', oo_.irfs.x_e, 'x_u', oo_.irfs.x_u);"


def main(folder):
    restricted = {line: files.RESTRICTED + line + files.estimation() for line in files.RESTRICTIONS}
    texts = files.ESTIMATED | files.SOLVED | restricted
    script = [f"addpath {sys.argv[1]};"]
    for name, values in files.MODES.items():
        script.append(f"{values} save -v6 {name}.mat xparam1 parameter_name*;")
    for number, (name, text) in enumerate(texts.items()):
        (folder / f"m{number}.mod").write_text(text + "\n")
        report = SOLUTION if name in files.SOLVED else ""
        script.append(f"try, dynare m{number} nolog; global result; {report}")
        script.append("catch failure, result = struct('status', failure.message); end")
        script.append("printf('\\nRESULT %s\\n', jsonencode(result));")
    (folder / "dynare_estimation.m").write_text(ESTIMATION)
    (folder / "every.m").write_text("\n".join(script))
    shutil.copy(HERE / "d.csv", folder)

    run = subprocess.run(["octave-cli", "every.m"], cwd=folder, capture_output=True, text=True)
    lines = [line[7:] for line in run.stdout.splitlines() if line.startswith("RESULT")]
    if len(lines) != len(texts):
        sys.exit(run.stdout[-2000:] + run.stderr[-2000:])
    results = dict(zip(texts, map(json.loads, lines), strict=True))
    results |= {line: results[line]["status"] == 0 for line in restricted}
    rows = (f" {json.dumps(name)}: {json.dumps(result)}" for name, result in results.items())
    (HERE / "dynare.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for name in files.MODES:
        shutil.copy(folder / f"{name}.mat", HERE)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
