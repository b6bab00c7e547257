function answer = time_discretion(request)
% The instrument's response on impact to each shock, at each row of request.points. The loop calls
% the solver alone, with no preprocessing, moments or printing.
  global M_ options_ oo_
  [~, columns] = ismember(request.names, M_.param_names);
  instrument = strcmp(M_.endo_names, options_.instruments);
  count = size(request.points, 1);
  answer.impact = nan(count, M_.exo_nbr);
  started = tic;
  for k = 1:count
    M_.params(columns) = request.points(k, :);
    [dr, info] = discretionary_policy_1(options_.instruments, M_, options_, oo_);
    if ~info(1)
      answer.impact(k, :) = dr.ghu(dr.inv_order_var(instrument), :);
    end
  end
  answer.seconds = toc(started);
end
