// Two instruments, a cross term, a price level, correlated shocks and a lead of two quarters.
var p x i tax u level di levy;
varexo e_u e_x;
parameters b kappa w;
b = 0.98; kappa = 0.15; w = 0.3;
model(linear);
p = 0.6*p(+1) + 0.35*p(-1) + kappa*x + 0.1*tax + u;
x = 0.3*x(+1) + 0.2*x(+2) + 0.5*x(-1) - 0.4*(i - p(+1)) - 0.2*tax(-1) + e_x;
u = 0.5*u(-1) + e_u;
level = level(-1) + p;
di = i - i(-1);
// Dynare 5.3's discretionary_policy ignores a product of an instrument and another variable.
levy = tax;
end;
shocks; var e_u; stderr 0.5; var e_x; stderr 0.8; corr e_u, e_x = 0.3; end;
planner_objective p^2 + w*x^2 + 0.2*di^2 + 0.1*levy^2 + 0.15*x*levy;
@#ifndef discretion
ramsey_model(planner_discount=b, instruments=(i, tax));
stoch_simul(order=1, irf=6, nograph, noprint);
@#else
discretionary_policy(planner_discount=b, instruments=(i, tax), discretionary_tol=1e-13, irf=6, nograph, noprint);
@#endif
