// Its steady state, and the parameter rental, are in companion_steadystate.m.
var c k n;
varexo e;
parameters beta alpha rental;
beta = 0.96; alpha = 0.35;
model;
  c(+1)/c = alpha*(k/n(+1))^(alpha - 1)/rental;
  c*(n + n^3) = (1 - alpha)*(k(-1)/n)^alpha*exp(e);
  k = exp(e)*k(-1)^alpha*n^(1 - alpha) - c;
end;
shocks; var e; stderr 0.02; end;
stoch_simul(order=1, irf=0, noprint);
