function answer = time_variances(request)
% The variance of each row of request.targets times the variables, at each row of request.points.
% The compiled doubling routine on the states alone is quicker than th_autocovariances.
  global M_ options_ oo_
  [~, columns] = ismember(request.names, M_.param_names);
  [~, rows] = ismember(request.variables, M_.endo_names);
  rows = oo_.dr.inv_order_var(rows);
  states = M_.nstatic + (1:M_.nspred);
  options_.qz_criterium = 1 + 1e-6;
  count = size(request.points, 1);
  answer.variances = nan(count, size(request.targets, 1));
  answer.seconds = Inf;
  for pass = 1:3
    started = tic;
    for k = 1:count
      M_.params(columns) = request.points(k, :);
      [dr, info] = resol(0, M_, options_, oo_);
      if ~info(1)
        impact = dr.ghu(states, :);
        V = disclyap_fast(dr.ghx(states, :), impact * M_.Sigma_e * impact', 1e-16);
        C = request.targets * dr.ghx(rows, :);
        D = request.targets * dr.ghu(rows, :);
        answer.variances(k, :) = diag(C * V * C' + D * M_.Sigma_e * D');
      end
    end
    answer.seconds = min(answer.seconds, toc(started) / count);
  end
end
