% Every variable is compared with what Octave 7.3 leaves, which expected.mat holds:
%   octave-cli --eval "programs; clear f g; save -v7 expected.mat"
A = [4 1 0; 1 3 -1   % a comment, and it's no text
     0 -1 2];
v = [1 -2 + 5, 3 - 1 -4]; w = [v' -v' (1:4)'.^2];
signs = [-2^2, 2^-1, 2^3^2, ~1 + 1, -v(2)', 1:2 + 1, 7/2*3, 1 - - 1, 2.^[1 2], 6./[2 3]];
logic = double([1 < 2 == 1, 1 | 0 & 0, 0 && undefined, 1 || undefined, ~(v > 2)]);
long = 1 + ...  ignored
       2;
%{
long = 0;
%}
solved = A\[1; 2; 3]; right = [1 2 3]/A; fitted = w(:, [1 3])\[1; 0; 2; 5];
power = A^3 - A^-1 + inv(A)*trace(A); factor = chol(A);
corner = A(end, end - 1); column = A(:); picked = A([1 2; 6 9]); masked = A(A > 1);
along = v([1; 3]); inner = v(end - min(end, 2)); down = 1:-0.25:0.1; tenths = 0:0.1:0.3;
grown = []; grown(3) = 1; grown(2, :) = 5:7; grown(:, end + 1) = [8 9]; grown(1, grown(1, :) == 0) = -1;
fresh(:, 2) = [1; 2]; cut = A; cut(2, :) = []; short = v; short([1 end]) = [];
series = [10 100; 11 103; 13 101; 12 108; 15 110];
growth = 100*diff(log(series)); centred = growth - repmat(mean(growth), size(growth, 1), 1);
spread = [std(series), var(series, 1), median(series), sum(series, 2)', prod(v), norm(v)];
cycle = detrend(series); level = cumsum(series(:, 1)'); second = diff(series, 2);
shaped = reshape(series, [], 5); flipped = flipud(fliplr(A(1:2, :))); blocks = kron([1 2], A(1:2, 1:2));
extremes = [max(v), min(series), max(v, 2), max([1 NaN]), max(series, [], 2)'];
rounded = [round([-2.5 2.5]), floor(-1.5), fix(-1.5), mod(-7, 3), rem(-7, 3), gamma(4.5)];
[height, width] = size(series); where = find(v > 1); steps = linspace(1, 2, 5);
tests = double([any(v > 9), all(A), isnan([1 NaN]), isempty([]), isequal(v, v), numel('it''s')]);
s.a = 1; s.b.c = [2 3]; s.b.c(4) = 5; s.('d') = 7; names = fieldnames(s); total = 0;
for i = 1:length(names)
  if strcmp(names{i}, 'b'), continue; end
  total = total + eval(['s.' names{i}]);
  eval(sprintf('copy_%s_%d = %g;', names{i}, i, s.(names{i})/4));
end
nested = s.b.c; found = strmatch('d', names, 'exact'); eval(['digits = ' num2str(100*pi) ';']);
c = {1, 'two'}; c{4} = [3 4]; unpacked = [c{[1 4]}];
count = 0; while true, count = count + 1; if count^2 > 50, break, end, end
switch 'b', case 'a', chosen = 1; case {'c', 'b'}, chosen = 2; otherwise, chosen = 3; end
try, error('no'); caught = 0; catch, caught = 1; end
slope = 2; f = @(x, y) slope*x + y; slope = 3; captured = feval(f, 1, 1);
g = @(x) [x(1)^2 + x(2)^2 - 4; x(1) - 2*x(2)];
pair = fsolve(g, [1; 1], optimset('TolFun', 1e-14, 'TolX', 1e-14));
root = fzero(@(x) cos(x) - x, [0 1], optimset('TolX', 1e-15));
polynomial = roots([1 -0.5 1 -0.5]); real_root = sum(real(polynomial).*(imag(polynomial) == 0));
