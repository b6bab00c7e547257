function posterior = fastest_posterior(request)
% The arguments of dsge_likelihood at request.point, with the quicker of Dynare's two filters.
% `order` puts our parameters in Dynare's order. `exact` is the log posterior without the switch
% to a steady-state gain, which Dynare makes by default and keeps for the timing.
  global M_ options_ oo_ estim_params_ bayestopt_ dataset_ dataset_info
  [~, posterior.order] = ismember(bayestopt_.name, request.names);
  point = request.point(posterior.order);
  posterior.bounds = prior_bounds(bayestopt_, options_.prior_trunc);
  options = options_;
  options.qz_criterium = 1 - 1e-6;
  given = @(options) {dataset_, dataset_info, options, M_, estim_params_, bayestopt_, ...
                      posterior.bounds, oo_};
  inputs = given(setfield(options, 'riccati_tol', 0));
  posterior.exact = -dsge_likelihood(point, inputs{:});
  posterior.seconds = Inf;
  for fast = [false true]
    inputs = given(setfield(options, 'fast_kalman_filter', fast));
    seconds = best_time(@() dsge_likelihood(point, inputs{:}), request.seconds);
    if seconds < posterior.seconds
      posterior.seconds = seconds;
      posterior.inputs = inputs;
      posterior.fast = fast;
      posterior.value = -dsge_likelihood(point, inputs{:});
    end
  end
end
