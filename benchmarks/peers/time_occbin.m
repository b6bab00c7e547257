function answer = time_occbin(request)
% The piecewise-linear path of each history in request.shocks, by path, quarter and shock. The loop
% calls the solver alone, which keeps the model's solution from one call to the next.
  global M_ options_ oo_
  [count, quarters, shocks] = size(request.shocks);
  options_.noprint = true;
  options_.occbin.simul.periods = quarters;
  options_.occbin.simul.exo_pos = 1:shocks;
  options_.occbin.simul.check_ahead_periods = 40;
  options_.occbin.simul.waitbar = false;
  answer.paths = nan(count, quarters, M_.orig_endo_nbr);
  for k = [1, 1:count]
    if k == 1
      started = tic;
    end
    options_.occbin.simul.SHOCKS = reshape(request.shocks(k, :, :), quarters, shocks);
    [~, out] = occbin.solver(M_, oo_, options_);
    if ~out.error_flag
      answer.paths(k, :, :) = out.piecewise(1:quarters, 1:M_.orig_endo_nbr);
    end
  end
  answer.seconds = toc(started);
end
