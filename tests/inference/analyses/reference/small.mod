// A small New Keynesian model with correlated shocks, constants and a measurement error.
var p x i u g infl rate;
varexo e_u e_g e_i;
parameters b kappa phi smoothing rho_u rho_g target;
b = 0.99; kappa = 0.15; phi = 1.6; smoothing = 0.7; rho_u = 0.5; rho_g = 0.85; target = 2;
model(linear);
p = b*p(+1) + kappa*x + u;
x = 0.6*x(+1) + 0.4*x(-1) - 0.5*(i - p(+1)) + g;
[name='rule'] i = smoothing*i(-1) + (1 - smoothing)*(phi*p + 0.2*x) + e_i;
u = rho_u*u(-1) + e_u;
g = rho_g*g(-1) + e_g;
infl = target + 4*p;
rate = 1 + target + 4*i;
end;
shocks;
var e_u; stderr 0.15; var e_g; stderr 0.1; var e_i; stderr 0.2;
corr e_u, e_g = -0.3;
end;
varobs infl rate;
shocks; var infl; stderr 0.3; end;
estimated_params;
kappa, 0.15, gamma_pdf, 0.15, 0.05;
phi, 1.6, normal_pdf, 1.3, 0.4;
end;
//% instrument = i
//% policy_shock = e_i
