"""Write dynare.json: the miniature test bed under its rules, by Dynare on Octave.

From the root of the project: PYTHONPATH=.:tests python tests/policy/testbed/reference/make.py
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.testbed import STATUSES, ask_dynare

from support import testbed
from tinbergen.policy.testbed import database

DYNARE = Path("/usr/lib/dynare/matlab")

with tempfile.TemporaryDirectory() as scratch:
    listed = database.list_models(testbed.write(Path(scratch)))
    files = database.list_rules(listed)
    rules = np.array([database.read_rule_file(files[name]) for name in testbed.RULES])
    answers = {
        model.name: ask_dynare(DYNARE, model, rules)
        for model in listed
        if model.name not in testbed.LEFT_OUT
    }

lines = []
for name, answer in answers.items():
    statuses = [STATUSES[code] for code in answer["codes"]]
    numbers = {key: answer[key].tolist() for key in ("variances", "impacts")}
    lines.append(f"{json.dumps(name)}: {json.dumps({'status': statuses, **numbers})}")
Path(__file__).with_name("dynare.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
