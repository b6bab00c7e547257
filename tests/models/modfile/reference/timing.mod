// Every way to date a variable or a shock, in a linear model with constants.
@#define horizons = 1:3
var z q stale change average stock gap;
varexo now news other;
parameters rho b base;
predetermined_variables stock;
share = 0.25;
rho = 2*share; b = 0.8; base = 1.5;
model(linear);
  # impulse = now + 0.4*now(-1);
  z = base + rho*z(-1) - 0.2*z(-3) + impulse + news(-2) + other(+1);
  q - b*q(2) - z;
  stale = EXPECTATION(-2)(q(+1) + 0.5*z + now);
  change = diff(q) + other;
  average = (0
  @#for h in horizons
    + z(@{h}) + q(-@{h})
  @#endfor
  )/@{2*length(horizons)};
  stock(+1) = 0.9*stock + gap + 0.1;
  gap = q - steady_state(q) - 0.05*stock;
end;
shocks; var other = 100; end;
shocks(overwrite);
  corr news, now = -0.3;
  var now; stderr 2*share;
  var news = 0.09;
  var other = 0.04;
  var now, other = 0.02;
end;
shocks; var now = 0.36; end;
stoch_simul(order=1, irf=0, noprint);
rho = 0;
