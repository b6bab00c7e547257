function [ys, params, check] = companion_steadystate(ys, exo, M_, options_)
beta = NaN; % Hides MATLAB's function of that name.
for i = 1:M_.param_nbr
    eval([M_.param_names{i} ' = M_.params(i);']);
end
check = 0;
rental = 1/beta;
ratio = (alpha/rental)^(1/(1 - alpha));
n = fzero(@(n) (ratio^alpha - ratio)*n*(n + n^3) ...
               - (1 - alpha)*ratio^alpha, [0.1, 2], optimset('TolX', 1e-15));
if n <= 0
    check = 1;
    return
end
k = ratio*n;
c = ratio^alpha*n - k;
params = M_.params;
for i = 1:M_.param_nbr
    eval(['params(i) = ' M_.param_names{i} ';']);
end
ys = [c; k; n];
end
