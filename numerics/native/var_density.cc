// The density of the data with the VAR integrated out, from the model's law of motion, and its
// gradient. The twin, models/targets/dsge_var/conjugate.py, gives the formula's source.
//
// Let Gamma hold the model's moments of z, S take z to (x, e, y2), and G = S Gamma S' = L L'. The
// data's rows Z are whitened, U = Z S' L^-T, and add A = U'U / w to the identity, where the prior's
// weight is w. With I + A = C C' and l_i = ln C_ii^2, the log density of T quarters is
//
//     gammas(w) - T sum_{i >= k} ln L_ii - (sum c_i l_i + c_e ln(1 + A_kk)) / 2 - n T ln(2 pi) / 2
//
// There are k regressors, n observables and m free equations. With nu = w - k + T, c_i is m for
// (x, e) and nu for y2; c_e is nu - m if the rule is imposed, and otherwise zero.
//
// Below, bX is the gradient in X, and h(X) is the lower triangle of X with half the diagonal. For
// any M = C C', dC = C h(C^-1 dM C^-T), so that d ln C_ii^2 = (C^-1 dM C^-T)_ii. Therefore
//
//     bA = -(C^-T diag(c) C^-1 + c_e u_k u_k' / (1 + A_kk)) / 2       for the unit vector u_k
//     bw = gammas'(w) - (sum of l_i over y2 + ln(1 + A_kk)) / 2 - <bA, A> / w
//
// G acts through X = L^-1 dG L^-T, by dA = -h(X) A - A h(X)' and d ln L_ii = h(X)_ii. So
//
//     bG = L^-T sym(h(-2 bA A - T diag(i >= k))) L^-1
//     bR = 2 U bA L^-1 / w                                            for the rows R = Z S'
//     bS = 2 bG S Gamma + bR' Z;      bGamma = S' bG S;      bZ = bR S
//
// bA grows with w and A shrinks with it, so that nothing cancels in bG however large w is.
#include "var_density.h"

#include "linalg.h"
#include "stein.h"

namespace {

constexpr double LOG_TWO_PI = 1.8378770664093454836;

struct WithSlope {
  double value, slope;
};

// ln Gamma(x) less its leading terms, by Stirling's series: exact to rounding from 16 on.
WithSlope stirling_tail(double x) {
  constexpr double TERMS[] = {1 / 12., -1 / 360., 1 / 1260., -1 / 1680., 1 / 1188.};
  WithSlope tail = {0, 0};
  double power = 1 / x;
  for (int j = 0; j < 5; j++) {
    tail.value += TERMS[j] * power;
    tail.slope -= (2 * j + 1) * TERMS[j] * power / x;
    power /= x * x;
  }
  return tail;
}

// ln(Gamma(a + step) / Gamma(a) / unit^step) for a > 0, with its slope as a and unit rise together.
WithSlope log_gamma_ratio(double a, double step, double unit) {
  LogProduct shifts;
  double slope = 0;
  for (; a < 16; a++) {  // Gamma(a) = Gamma(a + 1) / a
    shifts.times(a / (a + step));
    slope += step / (a * (a + step));
  }
  const double growth = log1p(step / a);
  const WithSlope upper = stirling_tail(a + step), lower = stirling_tail(a);
  const double leading = (a + step - 0.5) * growth + step * (log(a / unit) - 1);
  slope += growth - step / unit + step / (2 * a * (a + step));
  return {shifts.value() + leading + upper.value - lower.value, slope + upper.slope - lower.slope};
}

// How much the data raise the log determinants of the sums of squares above the prior's.
struct Growth {
  double given, residual, shock;
};

// The log density after `count` quarters, with its slope in the weight at a fixed growth.
WithSlope log_density(const Layout& layout, const Matrix& lower, double weight, int count,
                      const Growth& growth) {
  const double prior_freedom = weight - layout.regressors(), freedom = prior_freedom + count;
  const double shock = layout.restricted() ? growth.shock : 0;
  const double misfit =
      layout.free() * (growth.given - shock) + freedom * (growth.residual + shock);
  WithSlope result = {-misfit / 2, -(growth.residual + shock) / 2};
  for (int i = 0; i < layout.size; i++) {
    const WithSlope gammas = log_gamma_ratio((prior_freedom - i) / 2, count / 2., weight / 2);
    const int at = layout.regressors() + i;
    result.value += gammas.value - count * (log(lower(at, at)) + LOG_TWO_PI / 2);
    result.slope += gammas.slope / 2;
  }
  return result;
}

bool is_proper(const Layout& layout, double weight) { return weight > layout.width() - 1; }

// The autocovariances g_0 = C V C' + D D' and g_j = C N_j, where V = A V A' + B B', and
// N_1 = A V C' + B D', N_(j+1) = A N_j.
class Autocovariances {
 public:
  Autocovariances(const Law& law, int lags)
      : law(law), lags(lags), equation(law.a, law.b * law.b.t()) {
    const auto& [a, b, c, d] = law;
    const int size = c.rows;
    v = symmetrise(equation.solution);
    by_lag = blank((lags + 1) * size, size);
    by_lag.slice(0, size).set(symmetrise(Matrix(d * d.t()) + c * v * c.t()));
    n = take<Matrix>(lags + 1);
    n[1] = Matrix(b * d.t()) + a * v * c.t();
    for (int j = 1; j <= lags; j++) {
      if (j > 1) n[j] = a * n[j - 1];
      by_lag.slice(j * size, size).set(c * n[j]);
    }
  }

  bool exist() const { return equation.stationary; }

  // From the gradient in `by_lag` to that in the law, through the same steps backwards.
  Law pull_back(const Matrix& gradient) const {
    const auto& [a, b, c, d] = law;
    const int size = c.rows;
    const Matrix b_a = zeros(a.rows, a.rows), b_c = zeros(size, a.rows);
    Matrix b_n = zeros(a.rows, size);
    for (int j = lags; j >= 1; j--) {
      const Matrix b_g = gradient.slice(j * size, size);
      b_a += b_n * n[j].t();
      b_c += b_g * n[j].t();
      b_n = Matrix(c.t() * b_g) + a.t() * b_n;
    }
    const Matrix b_g = symmetrise(copy(gradient.slice(0, size)));
    const Matrix b_v = Matrix(a.t() * b_n * c) + c.t() * b_g * c;
    const Matrix b_noise = equation.pull_back(symmetrise(b_v));
    b_a += (Matrix(b_n * c) + 2 * b_noise * a) * v;
    b_c += (Matrix(b_n.t() * a) + 2 * b_g * c) * v;
    return {b_a, Matrix(b_n * d) + 2 * b_noise * b, b_c, Matrix(b_n.t() * b) + 2 * b_g * d};
  }

  Matrix by_lag;

 private:
  const Law law;
  const int lags;
  const Lyapunov equation;
  Matrix v;
  Matrix* n;
};

// ln C_ii^2 for I + A = C C'. Each is taken as one plus an excess, which keeps a tiny A's digits.
Matrix log_pivots(const Matrix& added, const Matrix& transposed_factor) {
  const Matrix logs = zeros(1, added.rows);
  for (int i = 0; i < added.rows; i++) {
    double explained = 0;
    for (int j = 0; j < i; j++) explained += transposed_factor(j, i) * transposed_factor(j, i);
    logs[i] = log1p(added(i, i) - explained);
  }
  return logs;
}

// Adds w w' to a matrix by way of its inverse, and returns the rise in its log determinant.
double add_row(const Matrix& inverse, const Matrix& w) {
  Scope scope;
  const Matrix direction = w * inverse;
  const double leverage = inner(direction, w);
  inverse -= 1 / (1 + leverage) * direction.t() * direction;
  return log1p(leverage);
}

}  // namespace

double var_log_density(const Layout& layout, const VarInputs& given, VarInputs* gradient) {
  const auto& [lagged, current, law, values, mean, weight] = given;
  const int k = layout.regressors(), size = layout.size, width = layout.width();
  const Matrix z = data_rows(layout, Dual(values), Dual(mean)).value;
  const Autocovariances autocovariances(law, layout.lags);
  if (!autocovariances.exist() || !is_proper(layout, weight)) return -INFINITY;
  const Matrix gamma = moments(layout, Dual(autocovariances.by_lag)).value;
  const Matrix s = to_structural(layout, {Dual(lagged), Dual(current)}).value;
  const Matrix s_gamma = s * gamma;
  const Cholesky prior = cholesky(Dual(s_gamma * s.t()));
  const Matrix &lower = prior.lower.value, &whitener = prior.inverse.value;
  if (!is_regular_factor(lower)) return -INFINITY;

  const Matrix u = z * s.t() * whitener.t();
  const Matrix added = 1 / weight * u.t() * u;
  const Matrix step = add_identity(copy(added)), step_inverse = blank(width, width);
  factorise(step, step_inverse);
  const Matrix logs = log_pivots(added, step);
  Growth growth = {0, 0, log1p(added(k, k))};
  for (int i = 0; i < width; i++) (i < layout.given() ? growth.given : growth.residual) += logs[i];
  const WithSlope density = log_density(layout, lower, weight, z.rows, growth);
  if (!is_finite(density.value)) return -INFINITY;
  if (!gradient) return density.value;

  const double freedom = weight - k + z.rows;
  const Matrix weighted = copy(step_inverse);
  for (int i = 0; i < width; i++)
    weighted.row(i).set((i < layout.given() ? layout.free() : freedom) * weighted.row(i));
  const Matrix b_added = -0.5 * step_inverse.t() * weighted;
  if (layout.restricted()) b_added(k, k) -= (freedom - layout.free()) / (2 * (1 + added(k, k)));

  const Matrix b_relative = -2 * b_added * added;
  for (int i = k; i < width; i++) b_relative(i, i) -= z.rows;
  const Matrix b_g = whitener.t() * symmetrise(lower_half(b_relative)) * whitener;
  const Matrix b_rows = u * Matrix(2 / weight * b_added * whitener);
  const Matrix b_gamma = s.t() * b_g * s, b_z = b_rows * s;

  // Only the policy shock's row of S moves.
  const Matrix b_shock = zeros(1, width);
  if (layout.restricted()) {
    b_shock += 2 * b_g.row(k) * s_gamma;
    b_shock += columns_of(b_rows, k, 1).t() * z;
  }
  gradient->lagged = -columns_of(b_shock, 0, k);
  gradient->current = columns_of(b_shock, k, size);

  const Matrix b_by_lag = zeros(autocovariances.by_lag.rows, size);
  layout.each_moment(
      [&](int row, int column, int i, int j) { b_by_lag(i, j) += b_gamma(row, column); });
  gradient->law = autocovariances.pull_back(b_by_lag);

  const Matrix b_values = zeros(values.rows, size);
  for (int lag = 0; lag <= layout.lags; lag++)
    for (int i = 0; i < size; i++)
      for (int t = 0, column = layout.column(lag, i); t < z.rows; t++)
        b_values(t + layout.lags - lag, i) += b_z(t, column);
  gradient->values = b_values;
  gradient->mean = fill(blank(1, values.rows), -1) * b_values;
  gradient->weight = density.slope - inner(b_added, added) / weight;
  return density.value;
}

KERNEL(var_log_density) {
  Size regressors, size, states, shocks;
  VarInputs given, gradient;
  given.lagged = call.vector(regressors);
  given.current = call.vector(size);
  given.law.a = call.matrix(states, states);
  given.law.b = call.matrix(states, shocks);
  given.law.c = call.matrix(size, states);
  given.law.d = call.matrix(size, shocks);
  given.values = call.matrix(Size(), size);
  given.mean = call.vector(size);
  given.weight = call.number();
  const Layout layout(call, regressors, size);

  double& value = *call.result();
  value = var_log_density(layout, given, call.wants_more() ? &gradient : nullptr);
  if (!is_finite(value) || !call.wants_more()) return call.put_zeros();
  call.put_vector(gradient.lagged);
  call.put_vector(gradient.current);
  call.put(gradient.law.a);
  call.put(gradient.law.b);
  call.put(gradient.law.c);
  call.put(gradient.law.d);
  call.put(gradient.values);
  call.put_vector(gradient.mean);
  call.put_number(gradient.weight);
}

// The log density of each quarter given those before it. It is NaN unless the prior is proper.
KERNEL(var_pointwise) {
  Size regressors, size, quarters;
  const Matrix lagged = call.vector(regressors);
  const Matrix current = call.vector(size);
  const Size width = regressors + size;
  const Matrix lower = call.matrix(width, width);
  const Matrix whitener = call.matrix(width, width);
  const Matrix values = call.matrix(quarters, size);
  const Matrix mean = call.vector(size);
  const double weight = call.number();
  const Layout layout(call, regressors, size);

  const Matrix z = data_rows(layout, Dual(values), Dual(mean)).value;
  const Matrix terms = fill(blank(1, z.rows), NAN);
  if (!is_proper(layout, weight)) return call.put_vector(terms);
  const Matrix s = to_structural(layout, {Dual(lagged), Dual(current)}).value;
  const Matrix white = z * s.t() * (1 / sqrt(weight) * whitener.t());
  const Matrix given = columns_of(white, 0, layout.given());
  const Matrix inverse = identity(width), given_inverse = identity(layout.given());

  Growth growth = {0, 0, 0};
  double shock_squares = 0, before = 0;
  for (int t = 0; t < z.rows; t++) {
    const double given_rise = add_row(given_inverse, given.row(t));
    growth.given += given_rise;
    growth.residual += add_row(inverse, white.row(t)) - given_rise;
    shock_squares += white(t, regressors) * white(t, regressors);
    growth.shock = log1p(shock_squares);
    const double total = log_density(layout, lower, weight, t + 1, growth).value;
    terms[t] = total - before;
    before = total;
  }
  call.put_vector(terms);
}
