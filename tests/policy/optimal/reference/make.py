"""Write values.json from Dynare (under Octave) and QuantEcon. Run it in this folder."""

import json
import re
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import quantecon

SAVE = """
names = M_.endo_names(1:M_.orig_endo_nbr);
out = struct('version', dynare_version(), 'irf', oo_.irfs, 'variance', struct());
for k = 1:numel(names)
out.variance.(names{k}) = oo_.var(k, k);
end
f = fopen('out.json', 'w'); fputs(f, jsonencode(out)); fclose(f);
"""


def nk_capital():
    """The catalog model without its rule and observables, whose constants Dynare refuses."""
    text = (files("tinbergen.models.catalog") / "nk_capital.mod").read_text()
    text = text[: text.index("steady_state_model")]
    text = re.sub(r"^(\[name='rule'\]\nR =|obs_\w+ =).*\n", "", text, flags=re.M)
    text = text.replace(" obs_R obs_pi obs_gap", "").replace(" e_R;", ";")
    commands = Path("textbook.mod").read_text().partition("@#ifndef")
    return (
        f"{text}shocks; var e_z; stderr 1; var e_g; stderr 1; end;\n"
        "planner_objective 4*R^2 + 16*infl^2 + y^2/4;\n"
        + "".join(commands[1:]).replace("=b,", "=1/(1 + r_a/400),").replace("(i)", "(R)")
    )


def dynare(text, regime):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.mod").write_text(text)
        flag = "-Ddiscretion=1" if regime == "discretion" else ""
        script = f"addpath /usr/lib/dynare/matlab; dynare m.mod {flag}\n{SAVE}"
        subprocess.run(["octave-cli", "--eval", script], cwd=folder, check=True)
        return json.loads(Path(folder, "out.json").read_text())


def rblq():
    """A backward-looking problem. RBLQ's multiplier is ours over the discount factor."""
    problem = {
        "transition": [[1.0, 0.3, 0.0], [0.2, 0.8, -0.1], [0.0, 1.0, 0.0]],
        "control": [[0.0], [-0.4], [0.0]],
        "impact": [[0.7, 0.1], [0.0, 0.5], [0.0, 0.0]],
        "weights": [[1.0, 0.2, 0.0], [0.2, 0.5, 0.0], [0.0, 0.0, 0.0]],
        "control_weights": [[0.2]],
        "discount": 0.95,
    }
    a, b, c, w, r, discount = (np.array(value) for value in problem.values())
    multiplier = 15.0
    f, k, _ = quantecon.RBLQ(r, w, a, b, c, discount, multiplier / discount).robust_rule()
    answer = {"multiplier": multiplier, "rule": (-f).tolist(), "distortion_rule": k.tolist()}
    return {"version": quantecon.__version__, "problem": problem, **answer}


if __name__ == "__main__":
    texts = {name: Path(f"{name}.mod").read_text() for name in ("textbook", "two_instruments")}
    values = {
        name: {regime: dynare(text, regime) for regime in ("commitment", "discretion")}
        for name, text in {**texts, "nk_capital": nk_capital()}.items()
    }
    Path("values.json").write_text(json.dumps({**values, "rblq": rblq()}) + "\n")
