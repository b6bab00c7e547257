// The example in section 4 of the 2007 technical appendix to Del Negro and Schorfheide:
// equations 33 to 36, whose solution has the closed forms 38, 40 and 49.
// The appendix gives no values. These are illustrative, with its historical rule psi1 = 1/beta.
// Two shocks cannot move three series independently, so the model has no observables.
var R y infl z;
varexo e_z e_R;
parameters psi1 psi2 beta kappa rho_z sigma_z sigma_R;

beta = 0.99; kappa = 0.1; rho_z = 0.8; sigma_z = 0.5; sigma_R = 0.2;
psi1 = 1/0.99; psi2 = 0.125;

model(linear);
[name='rule']
R = psi1*infl + psi2*y + sigma_R*e_R;
y = y(+1) - (R - infl(+1));
infl = beta*infl(+1) + kappa*(y - z);
z = rho_z*z(-1) + sigma_z*e_z;
end;

shocks;
var e_z; stderr 1;
var e_R; stderr 1;
end;

//% instrument = R
//% policy_shock = e_R
//% rule_parameters = psi1, psi2
//% loss = (4*R)^2/4 + (4*infl)^2 + y^2/4
//% discount = beta
//% grid psi1 = 1.25:0.25:3
//% grid psi2 = 0, 0.125, 0.25, 0.5
//% term rate = 4*R
//% term inflation = 4*infl
//% term gap = y

//% label R = Interest rate (% a quarter)
//% label infl = Inflation (% a quarter)
//% label y = Output (%)
//% label e_z = Technology shock
//% label e_R = Policy shock
//% label psi1 = Response to inflation
//% label psi2 = Response to output
