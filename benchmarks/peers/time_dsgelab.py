"""dsgelab's log-likelihood of a .mod file. The request is read from a file, and answered in it."""

import json
import sys
from pathlib import Path

import dsgelab
import numpy as np

from benchmarks.harness import timed, to_json

path = Path(sys.argv[1])
request = json.loads(path.read_text())
problem = dsgelab.from_mod(request["text"]).estimation_problem(
    request["observations"], presample=request["presample"], init="stationary"
)
point = np.array([request["point"][name] for name in problem.names])
value, seconds, _ = timed(lambda: problem.log_likelihood(point), request["seconds"])
path.write_text(to_json({"value": value, "seconds": seconds}))
