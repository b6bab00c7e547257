// Nonlinear, with gross rates, a unit root, correlated shocks, and longer leads and lags.
// The rule is in logs, scaled, and not solved for the rate.
var c Pi R lp d;
varexo e_d e_u e_r;
parameters beta h kappa c_bar Pi_bar;
beta = 0.995; h = 0.5; kappa = 0.02; c_bar = 2; Pi_bar = 1.005;

model;
1/(c - h*c(-1)) = beta*exp(-d)*R/Pi(+1)/(c(+1) - h*c);
log(Pi/Pi_bar) = 0.5*log(Pi(+1)/Pi_bar) + 0.1*log(Pi(+2)/Pi_bar) + 0.3*log(Pi(-1)/Pi_bar)
    + kappa*log(c/c_bar) + e_u;
[name='rule']
1.6*log(beta*R(-1)/Pi_bar) - 0.4*log(beta*R(-2)/Pi_bar) + 1.5*log(Pi(+2)/Pi_bar)
    + 0.2*log(c/c_bar) + e_r = 2*log(beta*R/Pi_bar);
lp = lp(-1) + log(Pi/Pi_bar);
d = 0.8*d(-1) + e_d;
end;
steady_state_model; c = c_bar; Pi = Pi_bar; R = Pi_bar/beta; lp = 0; d = 0; end;
shocks;
var e_d; stderr 0.004; var e_u; stderr 0.001; var e_r; stderr 0.002; corr e_d, e_u = 0.5;
end;

//% instrument = R
//% policy_shock = e_r
//% loss = (400*Pi)^2 + 0.5*(100*c/c_bar)^2 + 0.5*(400*R - 400*R(-1))^2
//% discount = beta
//% lower_bound = 1
//% term rate = 400*(R - 1)
//% term inflation = 400*(Pi - 1)
//% term gap = 100*c/c_bar - 100
