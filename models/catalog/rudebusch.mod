// The empirical New Keynesian model of Rudebusch (2002), as in Dennis, Leitemo and Soderstrom
// (2006), "Methods for robust control", CEPR Discussion Paper 5638, equations 70 to 72.
// Per cent, at annual rates, in deviations from the mean; innovations are N(0,1).
// Values: Table 1. The paper has no policy rule and no priors: those here are tinbergen's own.
var pi y i pi_f1 pi_f2 pi_f3 pibar_f y_f1 y_f2;
varexo eps_pi eps_y eps_i;
parameters mu_pi alpha_pi1 alpha_pi2 alpha_pi3 alpha_pi4 alpha_y sigma_pi
           mu_y beta_y1 beta_y2 beta_r sigma_y beta lambda nu
           rho_i phi_pi phi_y sigma_i state_space;

mu_pi = 0.29; alpha_pi1 = 0.67; alpha_pi2 = -0.14; alpha_pi3 = 0.40; alpha_pi4 = 0.07;
alpha_y = 0.13; sigma_pi = 1.012;
mu_y = 0.20; beta_y1 = 1.15; beta_y2 = -0.27; beta_r = 0.09; sigma_y = 0.833;
beta = 0.99; lambda = 0.5; nu = 0.1;
// With these values there is no stable solution for mu_pi between 0.356 and 0.461.
rho_i = 0.8; phi_pi = 1.5; phi_y = 0.5; sigma_i = 1;
// 0 selects the paper's structural writing and 1 its state-space writing. They differ only under
// robust control: in the second, the forecasts pi_f1 and y_f1 leave out the coming distortion.
state_space = 0;

model(linear);
// Each equation rests on last quarter's expectations.
pi = (1 - state_space)*(mu_pi*pibar_f(-1) + alpha_y*y(-1) + (1 - mu_pi)*
         (alpha_pi1*pi(-1) + alpha_pi2*pi(-2) + alpha_pi3*pi(-3) + alpha_pi4*pi(-4)))
     + state_space*pi_f1(-1) + sigma_pi*eps_pi;
y = (1 - state_space)*(mu_y*y_f2(-1) + (1 - mu_y)*(beta_y1*y(-1) + beta_y2*y(-2))
         - beta_r*(i(-1) - pibar_f(-1)))
    + state_space*y_f1(-1) + sigma_y*eps_y;

// Forecasts one, two and three quarters ahead, and of inflation over the coming year.
pi_f1 = (1 - state_space)*pi(+1)
        + state_space*(mu_pi*pibar_f + alpha_y*y + (1 - mu_pi)*
              (alpha_pi1*pi + alpha_pi2*pi(-1) + alpha_pi3*pi(-2) + alpha_pi4*pi(-3)));
pi_f2 = pi_f1(+1);
pi_f3 = pi_f2(+1);
pibar_f = (pi_f1 + pi_f2 + pi_f3 + pi_f3(+1))/4;
y_f1 = (1 - state_space)*y(+1)
       + state_space*(mu_y*y_f2 + (1 - mu_y)*(beta_y1*y + beta_y2*y(-1)) - beta_r*(i - pibar_f));
y_f2 = y_f1(+1);

[name='rule']
i = rho_i*i(-1) + (1 - rho_i)*(phi_pi*(pi + pi(-1) + pi(-2) + pi(-3))/4 + phi_y*y) + sigma_i*eps_i;
end;

shocks;
var eps_pi; stderr 1;
var eps_y; stderr 1;
var eps_i; stderr 1;
end;

// The four lags of inflation are not made to sum to one, as they do in Table 1.
estimated_params;
mu_pi,     0.29,  beta_pdf,      0.3,  0.15;
alpha_pi1, 0.67,  normal_pdf,    0.6,  0.25;
alpha_pi2, -0.14, normal_pdf,    0.1,  0.25;
alpha_pi3, 0.40,  normal_pdf,    0.1,  0.25;
alpha_pi4, 0.07,  normal_pdf,    0.1,  0.25;
alpha_y,   0.13,  gamma_pdf,     0.15, 0.075;
sigma_pi,  1.012, inv_gamma_pdf, 1.0,  1.0;
mu_y,      0.20,  beta_pdf,      0.3,  0.15;
beta_y1,   1.15,  normal_pdf,    1.0,  0.25;
beta_y2,   -0.27, normal_pdf,    -0.2, 0.25;
beta_r,    0.09,  gamma_pdf,     0.1,  0.05;
sigma_y,   0.833, inv_gamma_pdf, 1.0,  1.0;
rho_i,     0.8,   beta_pdf,      0.7,  0.15;
phi_pi,    1.5,   normal_pdf,    1.5,  0.3;
phi_y,     0.5,   gamma_pdf,     0.5,  0.25;
sigma_i,   1,     inv_gamma_pdf, 1.0,  1.0;
end;

varobs pi y i;

//% instrument = i
//% policy_shock = eps_i
//% rule_parameters = phi_pi, phi_y, rho_i
//% loss = pi^2 + lambda*y^2 + nu*i^2
//% discount = beta
//% detection = pi, y
//% state_space_model = state_space=1
//% grid phi_pi = 1.25, 1.5, 2, 2.5, 3, 4
//% grid phi_y = 0.5, 1, 1.5, 2, 3
//% grid rho_i = 0, 0.25, 0.5, 0.8
//% term rate = i
//% term inflation = pi
//% term gap = y

//% observe pi = demean(400*dlog(GDPDEF))
//% observe y = demean(100*log(GDPC1/GDPPOT))
//% observe i = demean(FEDFUNDS)
//% sample = 1968Q3:1996Q4
//% presample = 4

//% label pi = Inflation (% a year)
//% label y = Output gap (%)
//% label i = Interest rate (% a year)
//% label eps_pi = Inflation shock
//% label eps_y = Output shock
//% label eps_i = Policy shock
//% label phi_pi = Response to inflation
//% label phi_y = Response to the output gap
//% label rho_i = Interest-rate smoothing
//% label mu_pi = Weight on expected inflation
//% label alpha_pi1 = Inflation, lag 1
//% label alpha_pi2 = Inflation, lag 2
//% label alpha_pi3 = Inflation, lag 3
//% label alpha_pi4 = Inflation, lag 4
//% label alpha_y = Slope of the Phillips curve
//% label sigma_pi = Inflation shock, s.d.
//% label mu_y = Weight on the expected gap
//% label beta_y1 = Gap, lag 1
//% label beta_y2 = Gap, lag 2
//% label beta_r = Effect of the real rate
//% label sigma_y = Output shock, s.d.
//% label sigma_i = Policy shock, s.d.
