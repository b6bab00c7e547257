// A nonlinear model whose steady state must be found from rough and missing guesses.
var c k hours y a g odd rate;
varexo e spending;
parameters beta alpha delta rho curvature;
beta = 1/1.01; alpha = 1/3; delta = 2.5d-2; rho = 0.9; curvature = 2;
model;
  # marginal = c^-curvature;
  [name='Euler'] marginal = beta*c(+1)^(-curvature)*(alpha*y(+1)/k + 1 - delta);
  5*hours^2 = marginal*(1 - alpha)*y/hours;
  y = exp(a)*k(-1)^alpha*hours^(1 - alpha);
  k = (1 - delta)*k(-1) + y - c - g;
  a = rho*a(-1) + e;
  g = spending^2*y(-2);
  odd = normcdf(a, 0.1, 0.5) + normpdf(y) + erf(hours) + max(c, 0.1) + min(k, 100)/k(-1)
        + abs(a - 1) + sqrt(c(+2)) + log10(y) + ln(k) + atan(c)*cos(y) + cbrt(k) + (c > 0)*sin(a);
  [static] rate = 1/beta - 1;
  [dynamic] rate = 0.5*rate(-1) + 0.5*(alpha*y/k(-1) - delta);
end;
initval; c = 1; k = 10; hours = 0.5; y = c + delta*k; spending = 0.4; end;
steady(tolf=1e-13);
shocks; var e; stderr 0.01; var spending; stderr 0.02; end;
stoch_simul(order=1, irf=0, noprint);
