function answer = read_solution(request)
% What stoch_simul has found: the variances, and the responses by shock, variable and quarter.
  global M_ options_ oo_
  answer.variances = diag(oo_.var);
  answer.responses = zeros(M_.exo_nbr, M_.orig_endo_nbr, options_.irf);
  for shock = 1:M_.exo_nbr
    for variable = 1:M_.orig_endo_nbr
      name = [M_.endo_names{variable} '_' M_.exo_names{shock}];
      answer.responses(shock, variable, :) = oo_.irfs.(name);
    end
  end
end
