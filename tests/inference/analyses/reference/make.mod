// Writes dynare.json. Run it with Dynare 5.3 in a copy of this folder: dynare make.mod
@#include "small.mod"
stoch_simul(order=1, irf=0, ar=2, conditional_variance_decomposition=[1 4 12], noprint, nograph);
result.mean = oo_.mean;
result.covariance = oo_.var;
result.autocorrelation = [diag(oo_.autocorr{1}) diag(oo_.autocorr{2})]';
result.unconditional = oo_.variance_decomposition/100;
result.forecast_error = oo_.conditional_variance_decomposition;
estimation(datafile='small.csv', mode_compute=0, mh_replic=0, smoother, forecast=4, plot_priors=0, consider_all_endogenous, nograph);
result.forecast = oo_.forecast.Mean;
result.innovation = oo_.SmoothedShocks;
shock_decomposition(parameter_set=calibration, nograph);
result.contribution = oo_.shock_decomposition;
verbatim;
file = fopen('dynare.json', 'w'); fputs(file, jsonencode(result)); fclose(file);
end;
