"""A textbook New Keynesian model, whose solution under a Taylor rule has a closed form."""

import numpy as np

TEXT = """
var p x i u;
varexo e_u e_i;
parameters b kappa rho phi w;
b = 0.99; kappa = 0.2; rho = 0.6; phi = 1.5; w = 0.5;
model(linear);
# half = w/2;
p = b*p(+1) + kappa*x + u;
x = x(+1) - (i - p(+1));
i = phi*p + e_i;
u = rho*u(-1) + e_u;
end;
shocks; var e_u; stderr 0.5; var e_i; stderr 0.3; end;
//% instrument = i
//% policy_shock = e_i
//% rule_parameters = phi
//% loss = p^2 + w*x^2
"""


def variances(phi, rho=0.6, policy_sd=0.0, b=0.99, kappa=0.2):
    """The variances of p and x, by undetermined coefficients."""
    slope = -(phi - rho) / (1 - rho)
    on_cost = np.array([1, slope]) / (1 - b * rho - kappa * slope)
    on_policy = np.array([kappa, 1]) / (1 + kappa * phi)
    return on_cost**2 * 0.25 / (1 - rho**2) + (on_policy * policy_sd) ** 2
