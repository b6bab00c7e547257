// Smets and Wouters (2007), "Shocks and Frictions in US Business Cycles", equations 1-15.
// Percent deviations. The suffix _f marks the flexible-price economy without mark-up shocks,
// whose output is potential output. Values: the authors' posterior mode. Priors: their Table 1.
// Shocks are scaled as in the authors' estimation: the risk premium enters consumption with
// coefficient 1, and the investment shock enters capital without the factor 1 + bet.
var y c inv q ks kbar z rk l w infl r mc
    y_f c_f inv_f q_f ks_f kbar_f z_f rk_f l_f w_f rr_f
    a b g eps_i eps_r eps_p eps_w
    dy dc dinve dw labobs pinfobs robs;
varexo e_a e_b e_g e_i e_r e_p e_w;
parameters delta lambda_w g_y epsilon_p epsilon_w
    sigma_a sigma_b sigma_g sigma_i sigma_r sigma_p sigma_w rho_a rho_b rho_g rho_i rho_r rho_p
    rho_w mu_p mu_w phi sigma_c h xi_w sigma_l xi_p iota_w iota_p psi Phi r_pi rho r_y r_dy
    pi_bar beta_rate l_bar gamma_bar rho_ga alpha;

delta = 0.025; lambda_w = 1.5; g_y = 0.18; epsilon_p = 10; epsilon_w = 10;
sigma_a = 0.45178828166212176;
sigma_b = 0.24246070101377046;
sigma_g = 0.5200103192082884;
sigma_i = 0.45010690608083065;
sigma_r = 0.23983932548400175;
sigma_p = 0.141123850778673;
sigma_w = 0.24439160123349973;
rho_a = 0.9587740953362461;
rho_b = 0.18243934512556007;
rho_g = 0.9761614150464989;
rho_i = 0.7095693238736019;
rho_r = 0.1271314763130675;
rho_p = 0.9038073405580113;
rho_w = 0.9718537740244471;
mu_p = 0.7448718466831306;
mu_w = 0.8881459266182488;
phi = 5.488197009060616;
sigma_c = 1.3951928979514387;
h = 0.7124006351787524;
xi_w = 0.737541323772002;
sigma_l = 1.9198838416864004;
xi_p = 0.6562662602975502;
iota_w = 0.5919983094973862;
iota_p = 0.22835401911534914;
psi = 0.5472131292389921;
Phi = 1.6149795879763305;
r_pi = 2.029467403441132;
rho = 0.8153248720213849;
r_y = 0.08468690532858184;
r_dy = 0.22292570806394757;
pi_bar = 0.8179822205381722;
beta_rate = 0.16065411471321542;
l_bar = -0.10306516698580762;
gamma_bar = 0.43202637481051603;
rho_ga = 0.5261212194708431;
alpha = 0.19280045641815527;

model(linear);
# G = 1 + gamma_bar/100;
# bet = G^(1 - sigma_c)/(1 + beta_rate/100);
# rks = G/bet - 1 + delta;
# ws = (1 - alpha)*(alpha^alpha/(Phi*rks^alpha))^(1/(1 - alpha));
# ky = Phi*(alpha*ws/((1 - alpha)*rks))^(1 - alpha);
# iy = (G - 1 + delta)*ky;
# cy = 1 - g_y - iy;
# hg = h/G;
# c_hours = (sigma_c - 1)*(1 - alpha)*rks*ky/(alpha*lambda_w*cy*sigma_c*(1 + hg));
# c_rate = (1 - hg)/(sigma_c*(1 + hg));
# q_lead = (1 - delta)/(rks + 1 - delta);
# k_lag = (1 - delta)/G;
# kappa_p = (1 - xi_p)*(1 - bet*xi_p)/(xi_p*(1 + (Phi - 1)*epsilon_p));
# kappa_w = (1 - xi_w)*(1 - bet*xi_w)/(xi_w*(1 + (lambda_w - 1)*epsilon_w));

y = cy*c + iy*inv + rks*ky*z + g;
c = (hg*c(-1) + c(+1))/(1 + hg) + c_hours*(l - l(+1)) - c_rate*(r - infl(+1)) + b;
inv = (inv(-1) + bet*inv(+1) + q/(G^2*phi))/(1 + bet) + eps_i;
q = q_lead*q(+1) + (1 - q_lead)*rk(+1) - (r - infl(+1)) + b/c_rate;
y = Phi*(alpha*ks + (1 - alpha)*l + a);
ks = kbar(-1) + z;
psi*z = (1 - psi)*rk;
kbar = k_lag*kbar(-1) + (1 - k_lag)*(inv + G^2*phi*eps_i);
mc = alpha*rk + (1 - alpha)*w - a;
rk = w + l - ks;
infl = (iota_p*infl(-1) + bet*infl(+1) + kappa_p*mc)/(1 + bet*iota_p) + eps_p;
w = (w(-1) + bet*(w(+1) + infl(+1)) - (1 + bet*iota_w)*infl + iota_w*infl(-1)
     + kappa_w*(sigma_l*l + (c - hg*c(-1))/(1 - hg) - w))/(1 + bet) + eps_w;
[name='rule']
r = rho*r(-1) + (1 - rho)*(r_pi*infl + r_y*(y - y_f)) + r_dy*(y - y_f - y(-1) + y_f(-1)) + eps_r;

y_f = cy*c_f + iy*inv_f + rks*ky*z_f + g;
c_f = (hg*c_f(-1) + c_f(+1))/(1 + hg) + c_hours*(l_f - l_f(+1)) - c_rate*rr_f + b;
inv_f = (inv_f(-1) + bet*inv_f(+1) + q_f/(G^2*phi))/(1 + bet) + eps_i;
q_f = q_lead*q_f(+1) + (1 - q_lead)*rk_f(+1) - rr_f + b/c_rate;
y_f = Phi*(alpha*ks_f + (1 - alpha)*l_f + a);
ks_f = kbar_f(-1) + z_f;
psi*z_f = (1 - psi)*rk_f;
kbar_f = k_lag*kbar_f(-1) + (1 - k_lag)*(inv_f + G^2*phi*eps_i);
a = alpha*rk_f + (1 - alpha)*w_f;
rk_f = w_f + l_f - ks_f;
w_f = sigma_l*l_f + (c_f - hg*c_f(-1))/(1 - hg);

a = rho_a*a(-1) + sigma_a*e_a;
b = rho_b*b(-1) + sigma_b*e_b;
g = rho_g*g(-1) + sigma_g*e_g + rho_ga*sigma_a*e_a;
eps_i = rho_i*eps_i(-1) + sigma_i*e_i;
eps_r = rho_r*eps_r(-1) + sigma_r*e_r;
eps_p = rho_p*eps_p(-1) + sigma_p*(e_p - mu_p*e_p(-1));
eps_w = rho_w*eps_w(-1) + sigma_w*(e_w - mu_w*e_w(-1));

dy = gamma_bar + y - y(-1);
dc = gamma_bar + c - c(-1);
dinve = gamma_bar + inv - inv(-1);
dw = gamma_bar + w - w(-1);
labobs = l_bar + l;
pinfobs = pi_bar + infl;
robs = 100*((1 + pi_bar/100)*G/bet - 1) + r;
end;

shocks;
var e_a = 1; var e_b = 1; var e_g = 1; var e_i = 1; var e_r = 1; var e_p = 1; var e_w = 1;
end;

estimated_params;
sigma_a, 0.45178828166212176, inv_gamma_pdf, 0.1, 2;
sigma_b, 0.24246070101377046, inv_gamma_pdf, 0.1, 2;
sigma_g, 0.5200103192082884, inv_gamma_pdf, 0.1, 2;
sigma_i, 0.45010690608083065, inv_gamma_pdf, 0.1, 2;
sigma_r, 0.23983932548400175, inv_gamma_pdf, 0.1, 2;
sigma_p, 0.141123850778673, inv_gamma_pdf, 0.1, 2;
sigma_w, 0.24439160123349973, inv_gamma_pdf, 0.1, 2;
rho_a, 0.9587740953362461, beta_pdf, 0.5, 0.2;
rho_b, 0.18243934512556007, beta_pdf, 0.5, 0.2;
rho_g, 0.9761614150464989, beta_pdf, 0.5, 0.2;
rho_i, 0.7095693238736019, beta_pdf, 0.5, 0.2;
rho_r, 0.1271314763130675, beta_pdf, 0.5, 0.2;
rho_p, 0.9038073405580113, beta_pdf, 0.5, 0.2;
rho_w, 0.9718537740244471, beta_pdf, 0.5, 0.2;
mu_p, 0.7448718466831306, beta_pdf, 0.5, 0.2;
mu_w, 0.8881459266182488, beta_pdf, 0.5, 0.2;
phi, 5.488197009060616, normal_pdf, 4, 1.5;
sigma_c, 1.3951928979514387, normal_pdf, 1.5, 0.375;
h, 0.7124006351787524, beta_pdf, 0.7, 0.1;
xi_w, 0.737541323772002, beta_pdf, 0.5, 0.1;
sigma_l, 1.9198838416864004, normal_pdf, 2, 0.75;
xi_p, 0.6562662602975502, beta_pdf, 0.5, 0.1;
iota_w, 0.5919983094973862, beta_pdf, 0.5, 0.15;
iota_p, 0.22835401911534914, beta_pdf, 0.5, 0.15;
psi, 0.5472131292389921, beta_pdf, 0.5, 0.15;
Phi, 1.6149795879763305, normal_pdf, 1.25, 0.125;
r_pi, 2.029467403441132, normal_pdf, 1.5, 0.25;
rho, 0.8153248720213849, beta_pdf, 0.75, 0.1;
r_y, 0.08468690532858184, normal_pdf, 0.125, 0.05;
r_dy, 0.22292570806394757, normal_pdf, 0.125, 0.05;
pi_bar, 0.8179822205381722, gamma_pdf, 0.625, 0.1;
beta_rate, 0.16065411471321542, gamma_pdf, 0.25, 0.1;
l_bar, -0.10306516698580762, normal_pdf, 0, 2;
gamma_bar, 0.43202637481051603, normal_pdf, 0.4, 0.1;
rho_ga, 0.5261212194708431, normal_pdf, 0.5, 0.25;
alpha, 0.19280045641815527, normal_pdf, 0.3, 0.05;
end;

varobs dy dc dinve dw labobs pinfobs robs;

// The paper has no loss. This one weighs the change in the rate, so that discretion converges.
//% instrument = r
//% policy_shock = e_r
//% rule_parameters = r_pi, r_y, r_dy, rho
//% loss = (4*infl)^2 + (y - y_f)^2/4 + (4*r - 4*r(-1))^2/2
//% discount = bet
//% grid r_pi = 1.25, 1.5, 2, 3, 5
//% grid r_y = 0, 0.125, 0.25
//% grid r_dy = 0, 0.25, 0.5
//% grid rho = 0.5, 0.8, 0.9, 0.95
//% term rate = 4*r
//% term inflation = 4*infl
//% term gap = y - y_f

// Near equivalents of the authors' series. Theirs deflate consumption, fixed investment and the
// wage by the GDP deflator, and multiply average weekly hours by civilian employment.
//% observe dy = 100*dlog(GDPC1/CNP16OV)
//% observe dc = 100*dlog(PCECC96/CNP16OV)
//% observe dinve = 100*dlog(GPDIC1/CNP16OV)
//% observe dw = 100*dlog(COMPRNFB)
//% observe labobs = demean(100*log(HOANBS/CNP16OV))
//% observe pinfobs = 100*dlog(GDPDEF)
//% observe robs = FEDFUNDS/4
//% sample = 1966Q1:2004Q4
//% presample = 4

//% label dy = Output growth (% a quarter)
//% label dc = Consumption growth (% a quarter)
//% label dinve = Investment growth (% a quarter)
//% label dw = Real wage growth (% a quarter)
//% label labobs = Hours per head (%)
//% label pinfobs = Inflation (% a quarter)
//% label robs = Interest rate (% a quarter)
//% label e_a = Technology shock
//% label e_b = Risk premium shock
//% label e_g = Spending shock
//% label e_i = Investment shock
//% label e_r = Policy shock
//% label e_p = Price mark-up shock
//% label e_w = Wage mark-up shock
//% label r_pi = Response to inflation
//% label r_y = Response to the output gap
//% label r_dy = Response to the change in the gap
//% label rho = Interest-rate smoothing
//% label sigma_a = Technology shock, s.d.
//% label sigma_b = Risk premium shock, s.d.
//% label sigma_g = Spending shock, s.d.
//% label sigma_i = Investment shock, s.d.
//% label sigma_r = Policy shock, s.d.
//% label sigma_p = Price mark-up shock, s.d.
//% label sigma_w = Wage mark-up shock, s.d.
//% label rho_a = Technology shock, persistence
//% label rho_b = Risk premium shock, persistence
//% label rho_g = Spending shock, persistence
//% label rho_i = Investment shock, persistence
//% label rho_r = Policy shock, persistence
//% label rho_p = Price mark-up shock, persistence
//% label rho_w = Wage mark-up shock, persistence
//% label mu_p = Price mark-up, MA term
//% label mu_w = Wage mark-up, MA term
//% label phi = Investment adjustment cost
//% label sigma_c = Risk aversion
//% label h = Habit in consumption
//% label xi_w = Wage stickiness
//% label sigma_l = Inverse Frisch elasticity
//% label xi_p = Price stickiness
//% label iota_w = Wage indexation
//% label iota_p = Price indexation
//% label psi = Utilisation cost
//% label Phi = One plus the fixed cost's share
//% label pi_bar = Steady inflation, % a quarter
//% label beta_rate = Time preference, % a quarter
//% label l_bar = Steady hours
//% label gamma_bar = Trend growth, % a quarter
//% label rho_ga = Response of spending to technology
//% label alpha = Capital share
