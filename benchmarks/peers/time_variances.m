function answer = time_variances(request)
% The variance of each row of request.targets times the variables, at each row of request.points,
% in two ways: as stoch_simul computes it, and by the compiled doubling routine on the states alone.
  global M_ options_ oo_
  [~, columns] = ismember(request.names, M_.param_names);
  [~, variables] = ismember(request.variables, M_.endo_names);
  used = any(request.targets, 1);
  [variables, targets] = deal(variables(used), request.targets(:, used));
  rows = oo_.dr.inv_order_var(variables);
  states = M_.nstatic + (1:M_.nspred);
  options_.qz_criterium = 1 + 1e-6;
  options_.ar = 0;
  count = size(request.points, 1);
  answer.variances = nan(2, count, size(targets, 1));
  answer.seconds = [Inf Inf];
  for way = [1 2 1 2 1 2]
    started = tic;
    for k = 1:count
      M_.params(columns) = request.points(k, :);
      [dr, info] = resol(0, M_, options_, oo_);
      if info(1)
        continue
      elseif way == 1
        moments = th_autocovariances(dr, variables, M_, options_, true);
        covariance = moments{1};
      else
        impact = dr.ghu(states, :);
        V = disclyap_fast(dr.ghx(states, :), impact * M_.Sigma_e * impact', 1e-16);
        C = dr.ghx(rows, :);
        D = dr.ghu(rows, :);
        covariance = C * V * C' + D * M_.Sigma_e * D';
      end
      answer.variances(way, k, :) = diag(targets * covariance * targets');
    end
    answer.seconds(way) = min(answer.seconds(way), toc(started) / count);
  end
end
