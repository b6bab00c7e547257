// The textbook New Keynesian model. The loss does not weigh the instrument.
var p x i u g;
varexo e_u e_g;
parameters b kappa rho w;
b = 0.99; kappa = 0.2; rho = 0.6; w = 0.5;
model(linear);
p = b*p(+1) + kappa*x + u;
x = x(+1) - (i - p(+1)) + g;
u = rho*u(-1) + e_u;
g = 0.8*g(-1) + e_g;
end;
shocks; var e_u; stderr 0.5; var e_g; stderr 0.3; end;
planner_objective p^2 + w*x^2;
@#ifndef discretion
ramsey_model(planner_discount=b, instruments=(i));
stoch_simul(order=1, irf=6, nograph, noprint);
@#else
discretionary_policy(planner_discount=b, instruments=(i), discretionary_tol=1e-13, irf=6, nograph, noprint);
@#endif
