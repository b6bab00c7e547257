"""Small models for the DSGE-VAR's tests, and runs of them that need no estimation."""

import numpy as np
import xarray as xr

from tinbergen import Observations
from tinbergen.inference.runs.store import new_run
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText

RULE = "i = rho*i(-1) + (1 - rho)*(phi*p + psi*x) + e_i;"

# The rate is not the first observable, the rule is quarterly and the observables are annualised.
KEYNESIAN = f"""
var p x i u d gap rate inflation;
varexo e_u e_i e_d;
parameters kappa rho phi psi rho_u mean_p;
kappa = 0.2; rho = 0.6; phi = 1.5; psi = 0.2; rho_u = 0.6; mean_p = 2;
model(linear);
p = 0.99*p(+1) + kappa*x + u;
x = 0.5*x(+1) + 0.4*x(-1) - 0.5*(i - p(+1)) + d;
[name='rule']
{RULE}
u = rho_u*u(-1) + e_u;
d = 0.5*d(-1) + e_d;
gap = x;
rate = 1 + mean_p + 4*i;
inflation = mean_p + 4*p;
end;
shocks; var e_u; stderr 0.15; var e_i; stderr 0.2; var e_d; stderr 0.3; end;
estimated_params;
phi, 1.5, gamma_pdf, 1.7, 0.2;
rho, 0.6, beta_pdf, 0.6, 0.1;
mean_p, 2, normal_pdf, 2, 1;
end;
varobs gap rate inflation;
//% instrument = i
//% policy_shock = e_i
//% rule_parameters = phi, psi, rho
//% loss = inflation^2 + x^2 + 0.5*(4*(i - i(-1)))^2
"""

AUTOREGRESSION = """
var y; varexo e; parameters a lambda;
a = 0.6; lambda = 0.8;
model(linear); y = a*y(-1) + lambda*e; end;
shocks; var e; stderr 1; end;
estimated_params; a, 0.6, beta_pdf, 0.5, 0.2; end;
varobs y;
"""


def read(text, *changes):
    """The model in ``text`` after each (old, new) replacement."""
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return model_from_source(ModelText(text), "small")


def observations(model, quarters=60, presample=2):
    """Data from a stable VAR(1) that is no model's, around the Keynesian model's means."""
    size, generator = len(model.observables), np.random.default_rng(1)
    values = 0.6 * generator.standard_normal((presample + quarters, size))
    for row in range(1, len(values)):
        values[row] += 0.6 * values[row - 1] + 0.1 * np.roll(values[row - 1], 1)
    values += [{"rate": 3, "inflation": 2}.get(name, 0) for name in model.observables]
    return Observations.from_array(values, model.observables, presample=presample, first="1990Q1")


def point_run(target):
    """A run whose one estimate is the target's starting point."""
    draws = {name: (("chain", "draw"), [[value]]) for name, value in target.start.items()}
    return new_run(target, {"posterior": xr.Dataset(draws)}, method="mode", settings={})


def regressors(data, lags):
    """X and Y of the scored quarters, with the constant last."""
    values, first = np.asarray(data.values), data.presample
    lagged = [values[first - lag : len(values) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([*lagged, np.ones(len(values) - first)]), values[first:]
