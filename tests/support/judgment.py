"""The stored values of Gelain and Manganelli's model, and the closed form of its optimal rate."""

import json
from pathlib import Path

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "policy/judgment/reference/gelain_manganelli.json").read_text()
)
AS_DESCRIBED = {"dy_obs": "demean(100*dlog(GDPC1))"}


def closed_form(p, states):
    """The paper's appendix D: the optimal rate's deviation from its mean, in annual points."""
    beta, slope = _beta_and_lambda(p)
    sigma, nu, epsilon = p["sigma"], p["nu"], p["epsilon"]
    on_u = slope * (p["rho_u"] + (1 - p["rho_u"]) * sigma * epsilon)
    on_u = on_u / (1 - beta * p["rho_u"] + slope * epsilon * (sigma + nu))
    on_g = sigma * nu * (1 - p["rho_g"]) / (sigma + nu)
    return 4 * (on_u * states["u"] + on_g * states["g"])


def curvature(p):
    """Of the loss, in the quarterly rate."""
    total = p["sigma"] + p["nu"]
    return total * (1 + p["epsilon"] * _beta_and_lambda(p)[1] * total) / p["sigma"] ** 2


def _beta_and_lambda(p):
    beta = 1 / (1 + p["beta_rate"] / 100)
    return beta, (1 - p["xi_p"]) * (1 - p["xi_p"] * beta) / p["xi_p"]
