// The smallest model that every method accepts. Its estimation starts away from its calibration.
var p x i u d gap rate inflation;
varexo e_u e_i e_d;
parameters kappa rho phi psi rho_u mean_p;
kappa = 0.2; rho = 0.6; phi = 1.5; psi = 0.2; rho_u = 0.6; mean_p = 2;
model(linear);
p = 0.99*p(+1) + kappa*x + u;
x = 0.5*x(+1) + 0.4*x(-1) - 0.5*(i - p(+1)) + d;
[name='rule']
i = rho*i(-1) + (1 - rho)*(phi*p + psi*x) + e_i;
u = rho_u*u(-1) + e_u;
d = 0.5*d(-1) + e_d;
gap = x;
rate = 1 + mean_p + 4*i;
inflation = mean_p + 4*p;
end;
shocks; var e_u; stderr 0.15; var e_i; stderr 0.2; var e_d; stderr 0.3; end;
estimated_params;
kappa, 0.25, gamma_pdf, 0.2, 0.05;
phi, 1.7, gamma_pdf, 1.7, 0.2;
mean_p, 2.2, normal_pdf, 2, 1;
stderr e_u, 0.2, gamma_pdf, 0.2, 0.1;
end;
varobs gap rate inflation;
//% instrument = i
//% policy_shock = e_i
//% rule_parameters = phi, psi
//% loss = inflation^2 + x^2 + 0.5*(4*(i - i(-1)))^2
//% discount = 0.99
//% cap = 50
//% baseline = phi: 1.5, psi: 0.2
//% grid phi = 0.5, 1.5, 3
//% grid psi = 0.2, 1
//% rule Hawk = phi: 4, psi: 0.5
//% bounds phi = 1.1, 10
//% bounds psi = 0, 10
//% term rate = 4*i
//% term inflation = 4*p
//% term gap = x
//% presample = 2
