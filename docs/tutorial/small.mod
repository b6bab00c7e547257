// A small New Keynesian model. Variables are deviations, in per cent a quarter.
var y pi r d u rate_obs infl_obs gap_obs;
varexo e_d e_u e_r;
parameters beta h sigma iota kappa rho phi_pi phi_y rho_d rho_u pi_bar r_bar;
beta = 0.995; h = 0.4; sigma = 0.15; iota = 0.3; kappa = 0.02;
rho = 0.8; phi_pi = 1.7; phi_y = 0.15; rho_d = 0.8; rho_u = 0.4;
pi_bar = 2; r_bar = 1;

model(linear);
y = (1 - h)*y(+1) + h*y(-1) - sigma*(r - pi(+1)) + d;
pi = beta*(1 - iota)*pi(+1) + iota*pi(-1) + kappa*y + u;
r = rho*r(-1) + (1 - rho)*(phi_pi*pi + phi_y*y) + e_r;
d = rho_d*d(-1) + e_d;
u = rho_u*u(-1) + e_u;
rate_obs = r_bar + pi_bar + 4*r;
infl_obs = pi_bar + 4*pi;
gap_obs = y;
end;

shocks;
var e_d; stderr 0.1;
var e_u; stderr 0.15;
var e_r; stderr 0.12;
end;

estimated_params;
h, beta_pdf, 0.4, 0.1;
sigma, gamma_pdf, 0.15, 0.05;
iota, beta_pdf, 0.3, 0.1;
kappa, gamma_pdf, 0.02, 0.01;
rho, beta_pdf, 0.75, 0.1;
phi_pi, gamma_pdf, 1.7, 0.25, 1;  // above one: the Taylor principle
phi_y, gamma_pdf, 0.15, 0.05;
rho_d, beta_pdf, 0.7, 0.1;
rho_u, beta_pdf, 0.4, 0.15;
pi_bar, normal_pdf, 2, 0.25;
r_bar, normal_pdf, 1, 0.5;
stderr e_d, inv_gamma_pdf, 0.1, 2;
stderr e_u, inv_gamma_pdf, 0.15, 2;
stderr e_r, inv_gamma_pdf, 0.12, 2;
end;

varobs rate_obs infl_obs gap_obs;
