// Output and consumption share a trend of order two. Each case picks a start and a sample.
@#ifndef case
@#define case = "diffuse"
@#endif

var y c pi level drift gap rise;
varexo e_level e_drift e_gap e_pi e_rare;
parameters root rho slope share pace;
rho = 0.9; slope = 0.2; share = 0.7; pace = 0.1;
@#if case == "stationary"
root = 0.8;
@#else
root = 1;
@#endif

model(linear);
drift = root*drift(-1) + e_drift;
level = root*level(-1) + share*drift(-1) + e_level;
gap = rho*gap(-1) - 0.2*gap(-2) + e_gap + e_rare;
pi - 1 = 0.6*(pi(+1) - 1) + 0.3*(pi(-1) - 1) + slope*gap + e_pi + 0.5*e_rare;
y = level + gap;
c = 2 + share*level + 0.3*gap(-1);
rise = level - level(-1);
end;

steady_state_model;
y = 0; c = 2; pi = 1; level = 0; drift = 0; gap = 0; rise = 0;
end;

shocks;
var e_level; stderr 0.4;
var e_drift; stderr 0.1;
var e_gap; stderr 0.6;
var e_pi; stderr 0.3;
corr e_gap, e_pi = 0.4;
var c; stderr 0.5;
var pi; stderr 0.2;
end;

varobs y c pi;

estimated_params;
rho, beta_pdf, 0.8, 0.1;
share, normal_pdf, 0.6, 0.2;
pace, normal_pdf, 0.15, 0.1;
stderr e_level, inv_gamma_pdf, 0.45, 1;
end;

observation_trends;
y (pace);
c (pace*share);
end;

filter_initial_state;
gap(0) = 1.5;
gap(-1) = 2*pace;
pi(0) = 3;
end;

heteroskedastic_shocks;
var e_gap; periods 1:3, 5 14:15; scales 9, (1 + 1/2) 3;
var e_rare; periods 15:16; values 2;
end;

@#if case == "stationary"
estimation(datafile='levels.csv', first_obs=3, nobs=20, presample=1, heteroskedastic_filter,
@#endif
@#if case == "diffuse"
estimation(datafile='levels.csv', first_obs=3, nobs=20, presample=1, heteroskedastic_filter,
           diffuse_filter,
@#endif
@#if case == "wide"
estimation(datafile='levels.csv', first_obs=6, nobs=14, lik_init=2,
@#endif
@#if case == "wide_with_gaps"
estimation(datafile='levels.csv', first_obs=3, nobs=20, presample=3, heteroskedastic_filter,
           lik_init=2,
@#endif
           mode_compute=0, mh_replic=0, smoother, nograph) y gap rise;
