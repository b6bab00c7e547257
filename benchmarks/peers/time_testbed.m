function answer = time_testbed(request)
% Solve a loaded model of the data base under each row of request.rules, with the policy shock off.
% The variances are of the rate, its change, average inflation and the gap.
  global M_ options_ oo_
  [~, columns] = ismember(request.names, M_.param_names);
  [~, variables] = ismember({'interest'; 'inflation'; 'outputgap'}, M_.endo_names);
  shock = strcmp(M_.exo_names, 'interest_');
  M_.Sigma_e(shock, :) = 0;
  M_.Sigma_e(:, shock) = 0;
  options_.order = 1;
  options_.qz_criterium = 1 + 1e-6;
  options_.ar = 1;
  options_.noprint = true;
  count = size(request.rules, 1);
  answer.codes = zeros(count, 1);
  answer.seconds = zeros(count, 1);
  answer.variances = nan(count, 4);
  answer.impacts = nan(count, 3);
  for k = 1:count
    started = cputime;
    M_.params(columns) = request.rules(k, :);
    oo_.dr = set_state_space(oo_.dr, M_, options_);
    [dr, info] = resol(0, M_, options_, oo_);
    answer.codes(k) = info(1);
    if ~info(1)
      moments = th_autocovariances(dr, variables, M_, options_, true);
      v = diag(moments{1});
      answer.variances(k, :) = [v(1), 2 * v(1) * (1 - moments{2}(1, 1)), v(2), v(3)];
      answer.impacts(k, :) = dr.ghu(dr.inv_order_var(variables), shock);
    end
    answer.seconds(k) = cputime - started;
  end
end
