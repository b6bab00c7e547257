function answer = time_metropolis(request)
% Seconds a step of Dynare's random walk from request.point, with request.covariance for its
% proposals. Nothing is stored or printed. With request.search, also the seconds to find the mode
% and its Hessian from request.start, by Dynare's default optimiser.
  global options_ bayestopt_
  started = tic;
  posterior = fastest_posterior(request);
  [order, bounds, inputs] = deal(posterior.order, posterior.bounds, posterior.inputs);
  sampler = struct('posterior_sampling_method', 'random_walk_metropolis_hastings', ...
                   'proposal_distribution', 'rand_multivariate_normal', ...
                   'proposal_covariance_Cholesky_decomposition', ...
                   chol(request.covariance(order, order)), 'n', numel(order), 'bounds', bounds);
  point = request.point(order);
  value = posterior.value;
  accepted = 0;
  walk = tic;
  for step = 1:request.steps
    [point, value, moved] = posterior_sampler_iteration('dsge_likelihood', point', value, ...
                                                        sampler, inputs{:});
    point = point(:);
    accepted = accepted + moved;
  end
  answer.seconds = toc(walk) / double(request.steps);
  answer.acceptance = accepted / double(request.steps);
  answer.exact = posterior.exact;

  search = tic;
  if request.search
    peak = dynare_minimize_objective('dsge_likelihood', request.start(order), 4, options_, ...
        [bounds.lb bounds.ub], bayestopt_.name, bayestopt_, [], inputs{:});
    hessian('dsge_likelihood', peak, options_.gstep, inputs{:});
  end
  answer.search_seconds = toc(search);
  answer.measuring_seconds = toc(started);
end
