// Sticky prices and wages, seven shocks, five observables: the model behind the 2007
// technical appendix to Del Negro and Schorfheide. The appendix prints only the measurement
// equation, the rule and the priors; the rest is a reconstruction, as the manual sets out.
// Percent deviations; innovations are N(0,1). Values: prior means.
// Pass -DAR2=1 for the AR(2) government spending process.
@#ifndef AR2
@#define AR2 = 0
@#endif
var y c inv kbar k u L w rk mc xi q infl wage_infl R z g g_inn lf phi mu b
    obs_R obs_pi obs_gap obs_lsh obs_hours;
varexo e_z e_g e_R e_lf e_phi e_mu e_b;
parameters psi1 psi2 rho_R zeta_p zeta_w h nu_l alpha s2 a2 r_a pi_a g_net
           rho_z rho_g rho_lf rho_phi rho_mu rho_b
           sigma_R sigma_z sigma_g sigma_lf sigma_phi sigma_mu sigma_b
           xi_g omega_g delta gamma_a lambda_f lambda_w;

psi1 = 1.5;
psi2 = 0.2;
rho_R = 0.5;
zeta_p = 0.6;
zeta_w = 0.6;
h = 0.7;
nu_l = 2;
alpha = 0.35;
s2 = 4;
a2 = 0.3;
r_a = 1;
pi_a = 4;
g_net = 0.25;
rho_z = 0.75;
rho_g = 0.75;
rho_lf = 0.75;
rho_phi = 0.75;
rho_mu = 0.75;
rho_b = 0.75;
sigma_R = 0.2506628274631001;
sigma_z = 0.3759942411946501;
sigma_g = 0.6266570686577502;
sigma_lf = 0.18799712059732504;
sigma_phi = 3.7599424119465015;
sigma_mu = 0.9399856029866254;
sigma_b = 0.9399856029866254;
xi_g = 0.75; omega_g = 0.6266570686577502;
delta = 0.025; gamma_a = 1.5; lambda_f = 0.15; lambda_w = 0.3;

model(linear);
# bet = 1/(1 + r_a/400);
# G = exp(gamma_a/400);
# rks = G/bet - 1 + delta;
# gs = 1 + g_net;
# ky = alpha/((1 + lambda_f)*rks);
# iy = (G - 1 + delta)*ky;
# cy = 1/gs - iy;
# kappa = (1 - zeta_p)*(1 - bet*zeta_p)/zeta_p;
# kw = (1 - zeta_w)*(1 - bet*zeta_w)/(1 + nu_l*(1 + lambda_w)/lambda_w);
// Shock scales: structural log deviation = scale * shock. None of these is printed.
# sc_b = (G^2 + bet*h^2)/(G*(G - h));
# sc_mu = (1 + bet)*s2*G^2;
# sc_phi = 1/(1 - bet*zeta_w);
# sc_lf = 1/(zeta_p*kappa);

(G - h*bet)*(G - h)*xi = -(G^2 + bet*h^2)*c + h*G*c(-1) + bet*h*G*c(+1)
                         + (G - h)*sc_b*(G*b - bet*h*b(+1));
xi = xi(+1) + R - infl(+1);
wage_infl = w - w(-1) + infl;
zeta_w*(wage_infl - bet*wage_infl(+1)) = kw*(nu_l*L - xi + sc_b*b + sc_phi*phi - w);
kbar = (1 - delta)/G*kbar(-1) + (1 - (1 - delta)/G)*(inv + sc_mu*mu);
k = u + kbar(-1);
(1 + bet)*inv = inv(-1) + bet*inv(+1) + (q + sc_mu*mu)/(s2*G^2);
q = xi(+1) - xi + bet/G*(rks*rk(+1) + (1 - delta)*q(+1));
a2*u = rks*rk;
k = w - rk + L;
mc = (1 - alpha)*(w - z) + alpha*rk;
infl = bet*infl(+1) + kappa*(mc + sc_lf*lf);
y = alpha*k + (1 - alpha)*(L + z);
y = g + gs*(cy*c + iy*inv + rks*ky*u);
[name='rule']
R = rho_R*R(-1) + (1 - rho_R)*(psi1*infl + psi2*y) + sigma_R*e_R;
z = rho_z*z(-1) + sigma_z*e_z;
g = rho_g*g(-1) + g_inn;
@#if AR2
g_inn = xi_g*g_inn(-1) + omega_g*e_g;
@#else
g_inn = sigma_g*e_g;
@#endif
lf = rho_lf*lf(-1) + sigma_lf*e_lf;
phi = rho_phi*phi(-1) + sigma_phi*e_phi;
mu = rho_mu*mu(-1) + sigma_mu*e_mu;
b = rho_b*b(-1) + sigma_b*e_b;
obs_R = r_a + gamma_a + pi_a + 4*R;
obs_pi = pi_a + 4*infl;
obs_gap = y;
obs_lsh = 100*log((1 - alpha)/(1 + lambda_f)) + w + L - y;
obs_hours = L;
end;

steady_state_model;
y = 0; c = 0; inv = 0; kbar = 0; k = 0; u = 0; L = 0; w = 0; rk = 0; mc = 0; xi = 0; q = 0;
infl = 0; wage_infl = 0; R = 0; z = 0; g = 0; g_inn = 0; lf = 0; phi = 0; mu = 0; b = 0;
obs_R = r_a + gamma_a + pi_a; obs_pi = pi_a; obs_gap = 0;
obs_lsh = 100*log((1 - alpha)/(1 + lambda_f)); obs_hours = 0;
end;

shocks;
var e_z; stderr 1;
var e_g; stderr 1;
var e_R; stderr 1;
var e_lf; stderr 1;
var e_phi; stderr 1;
var e_mu; stderr 1;
var e_b; stderr 1;
end;

// Inverse gamma (s, nu = 4) as mean s*sqrt(pi/2) and standard deviation s*sqrt(2 - pi/2).
estimated_params;
psi1, gamma_pdf, 1.5, 0.4;
psi2, gamma_pdf, 0.2, 0.1;
rho_R, beta_pdf, 0.5, 0.2;
zeta_p, beta_pdf, 0.6, 0.15;
zeta_w, beta_pdf, 0.6, 0.15;
h, beta_pdf, 0.7, 0.05;
nu_l, gamma_pdf, 2, 0.75;
alpha, beta_pdf, 0.35, 0.05;
s2, gamma_pdf, 4, 1.5;
a2, gamma_pdf, 0.3, 0.075;
r_a, gamma_pdf, 1, 0.4;
pi_a, normal_pdf, 4, 2;
g_net, gamma_pdf, 0.25, 0.1;
rho_z, beta_pdf, 0.75, 0.1;
rho_g, beta_pdf, 0.75, 0.1;
rho_lf, beta_pdf, 0.75, 0.1;
rho_phi, beta_pdf, 0.75, 0.1;
rho_mu, beta_pdf, 0.75, 0.1;
rho_b, beta_pdf, 0.75, 0.1;
sigma_R, inv_gamma_pdf, 0.2506628274631001, 0.1310272755124067;
sigma_z, inv_gamma_pdf, 0.3759942411946501, 0.19654091326861006;
sigma_lf, inv_gamma_pdf, 0.18799712059732504, 0.09827045663430503;
sigma_phi, inv_gamma_pdf, 3.7599424119465015, 1.9654091326860994;
sigma_mu, inv_gamma_pdf, 0.9399856029866254, 0.49135228317152485;
sigma_b, inv_gamma_pdf, 0.9399856029866254, 0.49135228317152485;
@#if AR2
xi_g, beta_pdf, 0.75, 0.1;
omega_g, inv_gamma_pdf, 0.6266570686577502, 0.32756818878101673;
@#else
sigma_g, inv_gamma_pdf, 0.6266570686577502, 0.32756818878101673;
@#endif
end;

varobs obs_R obs_pi obs_gap obs_lsh obs_hours;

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

// Inflation is that of the CPI, as in nk_capital.
//% observe obs_R = FEDFUNDS
//% observe obs_pi = 400*dlog(CPIAUCSL)
//% observe obs_gap = 100*log(GDPC1/GDPPOT)
//% observe obs_lsh = 100*log(COE/GDP)
//% observe obs_hours = demean(100*log(HOANBS/CNP16OV))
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
//% label obs_lsh = Labour share (100 log)
//% label obs_hours = Hours per head (%)
//% label e_lf = Price mark-up shock
//% label e_phi = Labour supply shock
//% label e_mu = Investment shock
//% label e_b = Preference shock
//% label zeta_p = Price stickiness
//% label zeta_w = Wage stickiness
//% label h = Habit in consumption
//% label nu_l = Inverse Frisch elasticity
//% label alpha = Capital share
//% label s2 = Investment adjustment cost
//% label a2 = Utilisation cost
//% label r_a = Real rate less growth, % a year
//% label pi_a = Steady inflation, % a year
//% label g_net = Government to private spending
//% label rho_z = Technology shock, persistence
//% label rho_g = Spending shock, persistence
//% label rho_lf = Price mark-up shock, persistence
//% label rho_phi = Labour supply shock, persistence
//% label rho_mu = Investment shock, persistence
//% label rho_b = Preference shock, persistence
//% label sigma_R = Policy shock, s.d.
//% label sigma_z = Technology shock, s.d.
//% label sigma_lf = Price mark-up shock, s.d.
//% label sigma_phi = Labour supply shock, s.d.
//% label sigma_mu = Investment shock, s.d.
//% label sigma_b = Preference shock, s.d.
//% label xi_g = Spending, second root
//% label omega_g = Spending innovation, s.d.
//% label sigma_g = Spending shock, s.d.
