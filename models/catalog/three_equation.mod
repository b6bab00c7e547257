// Three-equation New Keynesian model of Gelain and Manganelli (2020),
// "Monetary policy with judgment", ECB Working Paper 2404.
// Interest-rate rule: baseline, equation 3.
// Units: per cent per quarter, deviations from the sample mean.

var ygap pinf r g u y dy_obs pi_obs r_obs;
varexo e_g e_r e_u;
parameters rho_g rho_u sigma nu xi_p phi_pi rho phi_y phi_dy beta_rate epsilon;

// Maximum likelihood column of Table 1
rho_g = 0.9176;
rho_u = 0.9528;
sigma = 3.6197;
nu    = 4.4197;

// Note to Table 1. The printed "beta = 0.2342" is 100*(1/beta - 1).
xi_p      = 0.8868;
phi_pi    = 1.7469;
rho       = 0.7496;
phi_y     = 0.0958;
phi_dy    = 0.2554;
beta_rate = 0.2342;
epsilon   = 6;

model(linear);
# beta   = 1/(1 + beta_rate/100);
# lambda = (1 - xi_p)*(1 - xi_p*beta)/xi_p;
// IS curve (1) and Phillips curve (2)
ygap = -(r - pinf(+1))/sigma + ygap(+1) - nu/(nu + sigma)*(g(+1) - g);
pinf = beta*pinf(+1) + lambda*(sigma + nu)*ygap + lambda*u;
// Interest-rate rule (3)
[name='rule']
r = rho*r(-1) + (1 - rho)*(phi_pi*pinf + phi_y*ygap) + phi_dy*(ygap - ygap(-1)) + e_r;
// Shock processes (4) and (5)
g = rho_g*g(-1) + e_g;
u = rho_u*u(-1) + e_u;
// Output is the gap plus potential output
y = ygap + sigma/(nu + sigma)*g;
// Measurement
dy_obs = y - y(-1);
pi_obs = pinf;
r_obs  = r;
end;

shocks;
var e_g; stderr 1.0626;
var e_r; stderr 0.3101;
var e_u; stderr 6.4164;
end;

// Priors of Table 1; starting values are its posterior mode
estimated_params;
stderr e_g, 1.1728, , , inv_gamma_pdf, 0.10, 2.00;
stderr e_r, 0.3173, , , inv_gamma_pdf, 0.10, 2.00;
stderr e_u, 5.8592, , , inv_gamma_pdf, 0.10, 2.00;
rho_g,      0.8891, , , beta_pdf,      0.50, 0.20;
rho_u,      0.9244, , , beta_pdf,      0.50, 0.20;
sigma,      2.2436, , , normal_pdf,    1.50, 0.25;
nu,         3.4518, , , gamma_pdf,     2.00, 0.75;
end;

varobs dy_obs pi_obs r_obs;

//% instrument = r
//% policy_shock = e_r
//% rule_parameters = phi_pi, phi_y, phi_dy, rho
//% loss = epsilon/lambda*pinf^2 + (sigma + nu)*ygap^2
//% discount = beta
//% grid phi_pi = 1.25, 1.5, 2, 3, 5
//% grid phi_y = 0, 0.125, 0.25
//% grid phi_dy = 0, 0.25, 0.5
//% grid rho = 0, 0.5, 0.75, 0.9
//% term rate = 4*r
//% term inflation = 4*pinf
//% term gap = ygap

// Output per head reproduces the paper. Its appendix describes demean(100*dlog(GDPC1)).
//% observe dy_obs = demean(100*dlog(GDPC1/CNP16OV))
//% observe pi_obs = demean(100*dlog(GDPDEF))
//% observe r_obs = demean(FEDFUNDS/4)
//% sample = 1965Q1:2007Q3

//% label dy_obs = Output growth (% a quarter)
//% label pi_obs = Inflation (% a quarter)
//% label r_obs = Interest rate (% a quarter)
//% label pinf = Inflation (% a quarter)
//% label r = Interest rate (% a quarter)
//% label ygap = Output gap (%)
//% label e_g = Demand shock
//% label e_u = Cost-push shock
//% label e_r = Policy shock
//% label phi_pi = Response to inflation
//% label phi_y = Response to the output gap
//% label phi_dy = Response to the change in the gap
//% label rho = Interest-rate smoothing
//% label rho_g = Demand shock, persistence
//% label rho_u = Cost-push shock, persistence
//% label sigma = Risk aversion
//% label nu = Inverse Frisch elasticity
