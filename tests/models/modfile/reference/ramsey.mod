// A planner who faces a distorted steady state, so that a quadratic loss would not do.
var c n pi r markup;
varexo e;
parameters beta cost elasticity;
beta = 0.99; cost = 50; elasticity = 6;
model;
  1/c = beta*r/(c(+1)*pi(+1));
  cost*pi*(pi - 1) = beta*cost*pi(+1)*(pi(+1) - 1)*c*n(+1)/(c(+1)*n)
                     + 1 - elasticity + elasticity*exp(markup)*n*c;
  c = n*(1 - cost/2*(pi - 1)^2);
  markup = 0.7*markup(-1) + e;
end;
initval; c = 0.9; n = 0.9; pi = 1; r = 1.01; end;
shocks; var e; stderr 0.05; end;
planner_objective log(c) - n^2/2;
ramsey_model(planner_discount=beta, instruments=(r));
steady(tolf=1e-13);
stoch_simul(order=1, irf=0, noprint);
