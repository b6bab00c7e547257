"""gEconpy's log-likelihood and gradient. The request is read from a file, and answered in it.

Its graph is compiled by JAX, with cyclic reduction, no jitter and none of its optional checks.
"""

import json
import sys
import time
from pathlib import Path

import gEconpy
import jax
import numpy as np
import pandas as pd
import pymc
from pymc.sampling.jax import get_jaxified_logp

from benchmarks.harness import timed, to_json

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_enable_compilation_cache", False)

path = Path(sys.argv[1])
request = json.loads(path.read_text())
point = {name.replace("stderr ", "sigma_"): value for name, value in request["point"].items()}
observations = pd.DataFrame(request["observations"])

began = time.perf_counter()
space = gEconpy.statespace_from_gcn(request["file"], verbose=False, cov_jitter=0.0)
space.configure(
    observed_states=list(observations),
    constant_params=[name for name in space.param_dict if name not in point],
    solver="scan_cycle_reduction",
    mode="JAX",
    max_iter=request["iterations"],
    verbose=False,
)
with pymc.Model(coords=space.coords) as model:
    for name in point:
        pymc.Flat(name)
    space.build_statespace_graph(observations, add_norm_check=False)
log_likelihood = get_jaxified_logp(model)
building = time.perf_counter() - began


@jax.jit
def value_and_gradient(vector: jax.Array) -> jax.Array:
    value, gradient = jax.value_and_grad(lambda vector: log_likelihood(list(vector)))(vector)
    return jax.numpy.append(value, gradient)


vector = jax.device_put(np.array(list(point.values())))
result = timed(lambda: value_and_gradient(vector).block_until_ready(), request["seconds"])
path.write_text(to_json(result._replace(compiling=building + result.compiling)._asdict()))
