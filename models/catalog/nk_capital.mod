// Sticky prices, flexible wages, capital: Del Negro and Schorfheide (2005), section 2.
// Variables are percent deviations from the balanced growth path; innovations are N(0,1).
// Values: Table 3, state-space posterior means. Priors: Table 1.
var y c inv kbar k u L w rk mc xi q infl R z g obs_R obs_pi obs_gap;
varexo e_z e_g e_R;
parameters psi1 psi2 rho_R r_a pi_a g_share h nu_l zeta_p s2 a2 rho_z rho_g
           sigma_z sigma_g sigma_R alpha delta gamma_a lambda_f z_scale;

psi1 = 1.90; psi2 = 0.18; rho_R = 0.80; r_a = 0.88; pi_a = 3.02; g_share = 0.13;
h = 0.92; nu_l = 1.19; zeta_p = 0.59; s2 = 8.15; a2 = 0.23; rho_z = 0.83; rho_g = 0.89;
sigma_z = 0.85; sigma_g = 0.66; sigma_R = 0.16;
alpha = 0.25; delta = 0.025; gamma_a = 1.5; lambda_f = 0.3;
// 1 is the model as printed. The published sigma_z gives Table 4 only with z_scale near 0.60.
z_scale = 1;

model(linear);
# bet = 1/(1 + r_a/400);
# G = exp(gamma_a/400);
# rks = G/bet - 1 + delta;
# gs = 1/(1 - g_share);
# ky = alpha/((1 + lambda_f)*rks);
# iy = (G - 1 + delta)*ky;
# cy = 1/gs - iy;
# kappa = (1 - zeta_p)*(1 - bet*zeta_p)/zeta_p;

(G - h*bet)*(G - h)*xi = -(G^2 + bet*h^2)*c + h*G*c(-1) + bet*h*G*c(+1);
xi = xi(+1) + R - infl(+1);
w = nu_l*L - xi;
kbar = (1 - delta)/G*kbar(-1) + (1 - (1 - delta)/G)*inv;
k = u + kbar(-1);
(1 + bet)*inv = inv(-1) + bet*inv(+1) + q/(s2*G^2);
q = xi(+1) - xi + bet/G*(rks*rk(+1) + (1 - delta)*q(+1));
a2*u = rks*rk;
k = w - rk + L;
mc = (1 - alpha)*(w - z) + alpha*rk;
infl = bet*infl(+1) + kappa*mc;
y = alpha*k + (1 - alpha)*(L + z);
y = g + gs*(cy*c + iy*inv + rks*ky*u);
[name='rule']
R = rho_R*R(-1) + (1 - rho_R)*(psi1*infl + psi2*y) + sigma_R*e_R;
z = rho_z*z(-1) + z_scale*sigma_z*e_z;
g = rho_g*g(-1) + sigma_g*e_g;
obs_R = r_a + gamma_a + pi_a + 4*R;
obs_pi = pi_a + 4*infl;
obs_gap = y;
end;

steady_state_model;
y = 0; c = 0; inv = 0; kbar = 0; k = 0; u = 0; L = 0; w = 0; rk = 0; mc = 0;
xi = 0; q = 0; infl = 0; R = 0; z = 0; g = 0;
obs_R = r_a + gamma_a + pi_a; obs_pi = pi_a; obs_gap = 0;
end;

shocks;
var e_z; stderr 1;
var e_g; stderr 1;
var e_R; stderr 1;
end;

// Dynare takes the mean and standard deviation of an inverse gamma, the paper (s, nu).
// With nu = 2 the mean is s*sqrt(pi) and the standard deviation is infinite.
estimated_params;
psi1,    1.90, gamma_pdf,  1.5,  0.4;
psi2,    0.18, gamma_pdf,  0.2,  0.1;
rho_R,   0.80, beta_pdf,   0.5,  0.2;
r_a,     0.88, gamma_pdf,  1.0,  0.4;
pi_a,    3.02, normal_pdf, 3.0,  2.0;
g_share, 0.13, beta_pdf,   0.15, 0.05;
h,       0.92, beta_pdf,   0.7,  0.1;
nu_l,    1.19, gamma_pdf,  2.0,  0.75;
zeta_p,  0.59, beta_pdf,   0.75, 0.1;
s2,      8.15, gamma_pdf,  4.0,  1.5;
a2,      0.23, gamma_pdf,  0.2,  0.075;
rho_z,   0.83, beta_pdf,   0.8,  0.05;
rho_g,   0.89, beta_pdf,   0.8,  0.05;
sigma_z, 0.85, inv_gamma_pdf, 0.7089815403622064, inf;
sigma_g, 0.66, inv_gamma_pdf, 0.5317361552716547, inf;
sigma_R, 0.16, inv_gamma_pdf, 0.3544907701811032, inf;
end;

varobs obs_R obs_pi obs_gap;

//% instrument = R
//% policy_shock = e_R
//% rule_parameters = psi1, psi2, rho_R
//% loss = obs_R^2/4 + obs_pi^2 + obs_gap^2/4
//% cap = 50
//% discount = bet
//% baseline = psi1: 2, psi2: 0.188, rho_R: 0.8
//% grid psi1 = 1.001, 1.25:0.25:3
//% grid psi2 = 0, 0.062, 0.125, 0.188, 0.25, 0.375
//% grid rho_R = 0.7, 0.8, 0.95
// The named rules of Table 4 in Del Negro and Schorfheide (2005).
//% rule Paper's choice, scenario 1 = psi1: 3, psi2: 0.188, rho_R: 0.8
//% rule Paper's choice, scenario 2 = psi1: 3, psi2: 0, rho_R: 0.8
//% rule Paper's choice, scenario 3 = psi1: 3, psi2: 0.188, rho_R: 0.95
//% rule Paper's choice, scenario 4 = psi1: 1.75, psi2: 0.062, rho_R: 0.8
//% rule Taylor (1999) I = psi1: 60, psi2: 4, rho_R: 0.95
//% rule Taylor (1999) II = psi1: 24, psi2: 5, rho_R: 0.95
//% rule Taylor (1999) III = psi1: 1.5, psi2: 0.125, rho_R: 0
//% rule Taylor (1999) IV = psi1: 1.5, psi2: 0.25, rho_R: 0
//% rule Levin-Williams Bayes = psi1: 4.2, psi2: 0.8, rho_R: 0.4
//% rule Levin-Williams minimax = psi1: 6.5, psi2: 1.375, rho_R: 0.8
//% term rate = obs_R
//% term inflation = obs_pi
//% term gap = obs_gap

// The paper's text names the GDP deflator, but its moments and tables are those of the CPI.
//% observe obs_R = FEDFUNDS
//% observe obs_pi = 400*dlog(CPIAUCSL)
//% observe obs_gap = 100*log(GDPC1/GDPPOT)
//% sample = 1983Q3:2004Q1
//% presample = 4

//% label obs_R = Interest rate (% a year)
//% label obs_pi = Inflation (% a year)
//% label obs_gap = Output gap (%)
//% label e_z = Technology shock
//% label e_g = Government spending shock
//% label e_R = Policy shock
//% label psi1 = Response to inflation
//% label psi2 = Response to the output gap
//% label rho_R = Interest-rate smoothing
//% label r_a = Real rate less growth, % a year
//% label pi_a = Steady inflation, % a year
//% label g_share = Government's share of output
//% label h = Habit in consumption
//% label nu_l = Inverse Frisch elasticity
//% label zeta_p = Price stickiness
//% label s2 = Investment adjustment cost
//% label a2 = Utilisation cost
//% label rho_z = Technology shock, persistence
//% label rho_g = Spending shock, persistence
//% label sigma_z = Technology shock, s.d.
//% label sigma_g = Spending shock, s.d.
//% label sigma_R = Policy shock, s.d.
