"""Write osr.json from Dynare's osr. It needs Octave and Dynare: python osr.py DYNARE_MATLAB_DIR."""

import json
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

HERE = Path(__file__).parent
HYBRID = (HERE / "hybrid.mod").read_text()
RUDEBUSCH = files("tinbergen.models.catalog").joinpath("rudebusch.mod").read_text()
WEIGHTS = "optim_weights; p 1; x 0.5; i 0.2; end; osr_params rho a b;"
CASES = {
    "interior": HYBRID + WEIGHTS + "osr(irf=0, noprint);",
    "bounded": HYBRID
    + WEIGHTS
    + "osr_params_bounds; rho, 0, 0.6; a, 0, 3; b, 0, 0.8; end; osr(opt_algo=9, irf=0, noprint);",
    "rudebusch": RUDEBUSCH.partition("estimated_params;")[0]
    + "sigma_i = 0; optim_weights; pi 1; y 0.5; i 0.1; end; osr_params phi_pi phi_y rho_i;"
    + "osr(irf=0, noprint);",
    # So much weight on the rate pushes the optimum against the edge of determinacy.
    "edge": HYBRID.replace("0.55*p(+1) + 0.44*p(-1)", "0.99*p(+1)").replace(
        "0.5*x(+1) + 0.5*x(-1)", "x(+1)"
    )
    + "rho = 0; optim_weights; p 1; x 0.1; i 2; end; osr_params a b; osr(irf=0, noprint);",
}
SAVE = "f = fopen('out.json', 'w'); fputs(f, jsonencode(oo_.osr)); fclose(f);"

results = {}
for name, text in CASES.items():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.mod").write_text(text.replace("; osr", ";\nosr") + "\n")
        script = f"addpath {sys.argv[1]}; dynare m.mod; {SAVE}"
        subprocess.run(["octave-cli", "--eval", script], cwd=folder, check=True)
        found = json.loads(Path(folder, "out.json").read_text())
    results[name] = {"loss": found["objective_function"], "rule": found["optim_params"]}
(HERE / "osr.json").write_text(json.dumps(results, indent=1) + "\n")
