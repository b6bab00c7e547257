// A hybrid New Keynesian model with two shocks, for comparison with Dynare's osr.
var p x i u g;
varexo e_u e_g e_i;
parameters slope rho a b;
slope = 0.1; rho = 0.5; a = 1.2; b = 0.3;
model(linear);
p = 0.55*p(+1) + 0.44*p(-1) + slope*x + u;
x = 0.5*x(+1) + 0.5*x(-1) - 0.2*(i - p(+1)) + g;
[name='rule']
i = rho*i(-1) + a*p + b*x + e_i;
u = 0.3*u(-1) + e_u;
g = 0.6*g(-1) + e_g;
end;
shocks; var e_u; stderr 0.4; var e_g; stderr 0.5; end;
//% instrument = i
//% policy_shock = e_i
//% rule_parameters = rho, a, b
//% loss = p^2 + 0.5*x^2 + 0.2*i^2
//% discount = 1
//% term rate = i
//% term inflation = p
//% term gap = x
