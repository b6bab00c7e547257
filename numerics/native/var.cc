// The algebra of the DSGE-VAR, with forward derivatives. Each kernel's twin, in
// models/targets/dsge_var or policy/scenarios, has the kernel's name and says what it is for.
#include "var.h"

#include "law.h"

Layout::Layout(Call& call, int regressors, int size) : size(size) {
  require(size > 0 && regressors > size && (regressors - 1) % size == 0,
          "the regressors are not lags of the observables and a constant");
  lags = (regressors - 1) / size;
  instrument = call.integer(-1, size - 1);
}

Layout read_layout(Call& call) {
  constexpr int MOST = 1 << 13;  // so that the length of z is still an int
  const int size = call.integer(1, MOST);
  const int lags = call.integer(1, MOST);
  return Layout(call, size * lags + 1, size);
}

Rule read_rule(DualCall& call, const Size& size) {
  Size regressors;
  const Dual lagged = call.vector(regressors);
  const Dual current = call.vector(size);
  return {lagged, current};
}

Dual moments(const Layout& layout, const Dual& autocovariances) {
  const auto arrange = [&](const Matrix& by_lag) {
    const Matrix all = zeros(layout.width(), layout.width());
    layout.each_moment([&](int row, int column, int i, int j) { all(row, column) = by_lag(i, j); });
    return all;
  };
  const Dual result = linear(arrange, autocovariances);
  result.value(layout.lagged(), layout.lagged()) = 1;
  return result;
}

Dual data_rows(const Layout& layout, const Dual& values, const Dual& mean) {
  require(values.rows() >= layout.lags, "there are fewer quarters than lags");
  const auto arrange = [&](const Matrix& values, const Matrix& mean) {
    const Matrix rows = zeros(values.rows - layout.lags, layout.width());
    for (int lag = 0; lag <= layout.lags; lag++)
      for (int i = 0; i < layout.size; i++) {
        const int column = layout.column(lag, i);
        const double level = mean[i];
        for (int t = 0; t < rows.rows; t++)
          rows(t, column) = values(t + layout.lags - lag, i) - level;
      }
    return rows;
  };
  const Dual result = linear(arrange, values, mean);
  for (int t = 0; t < result.rows(); t++) result.value(t, layout.lagged()) = 1;
  return result;
}

Dual to_structural(const Layout& layout, const Rule& rule) {
  const int k = layout.regressors();
  if (!layout.restricted()) return Dual(identity(layout.width()));
  const auto shock_row = [&](const Matrix& lagged, const Matrix& current) {
    const Matrix map = zeros(layout.width(), layout.width());
    place(map.row(k), 0, -lagged);
    place(map.row(k), k, current);
    return map;
  };
  const Dual result = linear(shock_row, rule.lagged, rule.current);
  for (int i = 0; i < k; i++) result.value(i, i) = 1;
  for (int i = 0; i < layout.free(); i++)
    result.value(layout.given() + i, k + layout.free_observable(i)) = 1;
  return result;
}

bool is_regular_factor(const Matrix& lower) {
  constexpr double SINGULAR_BELOW = 1e-13;
  for (int i = 0; i < lower.rows; i++) {
    const double variance = inner(lower.row(i), lower.row(i));
    if (!(lower(i, i) * lower(i, i) > SINGULAR_BELOW * variance)) return false;
  }
  return true;
}

namespace {

enum Status { OK = 0, UNIT_ROOT = 7, SINGULAR = 8 };  // as in numerics/status.py

// The map from innovations in y to those in (e, y2).
Dual innovations_to_structural(const Layout& layout, const Rule& rule) {
  const Range current = {layout.regressors(), layout.size};
  return block(to_structural(layout, rule), current, current);
}

// Its inverse, given that the rule's weight on the instrument is one.
Dual to_observed(const Layout& layout, const Rule& rule) {
  if (!layout.restricted()) return Dual(identity(layout.size));
  const auto instrument_row = [&](const Matrix& current) {
    const Matrix map = zeros(layout.size, layout.size);
    for (int i = 0; i < layout.free(); i++)
      map(layout.instrument, 1 + i) = -current[layout.free_observable(i)];
    return map;
  };
  const Dual result = linear(instrument_row, rule.current);
  result.value(layout.instrument, 0) = 1;
  for (int i = 0; i < layout.free(); i++) result.value(layout.free_observable(i), 1 + i) = 1;
  return result;
}

// B1 + Psi B2: all the coefficients, from those of the free equations.
Dual with_rule(const Layout& layout, const Rule& rule, const Dual& free) {
  if (!layout.restricted()) return free;
  return side_by_side(rule.lagged.t(), free) * to_observed(layout, rule).t();
}

Dual identify(const Layout& layout, const Rule& rule, const Dual& covariance) {
  const Dual forward = innovations_to_structural(layout, rule);
  return to_observed(layout, rule) * cholesky(forward * covariance * forward.t()).lower;
}

Cholesky read_factor(DualCall& call, const Rule& rule) {
  const Size width = rule.lagged.columns() + rule.current.columns();
  const Dual lower = call.matrix(width, width);
  const Dual inverse = call.matrix(width, width);
  return {lower, inverse};
}

}  // namespace

KERNEL(var_model_factor) {
  Size size;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  const DualLaw law = read_law(dual, size);
  const Layout layout(call, rule);

  const Dual of_z = moments(layout, autocovariances(law, layout.lags));
  const Dual map = to_structural(layout, rule);
  const Cholesky factor = cholesky(map * of_z * map.t());
  Status status = is_regular_factor(factor.lower.value) ? OK : SINGULAR;
  if (!is_finite(of_z.value)) status = UNIT_ROOT;

  dual.put(factor.lower);
  dual.put(factor.inverse);
  dual.put_number(Dual(fill(blank(1, 1), status)));
}

KERNEL(var_updated) {
  Size size, quarters;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  Cholesky factor = read_factor(dual, rule);
  const Dual values = dual.matrix(quarters, size);
  const Dual mean = dual.vector(size);
  const Dual share = dual.number();
  const Layout layout(call, rule);

  if (share.value[0] != 0 || share.directions) {
    const Dual whitener = factor.inverse * to_structural(layout, rule);
    const Dual white = data_rows(layout, values, mean) * whitener.t();
    const Dual added = scaled(white.t() * white, share);
    const Cholesky step = cholesky(Dual(identity(layout.width())) + added);
    factor = {factor.lower * step.lower, step.inverse * factor.inverse};
  }
  dual.put(factor.lower);
  dual.put(factor.inverse);
}

KERNEL(var_draw_var) {
  Size size, given_count, free_count;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  const Cholesky factor = read_factor(dual, rule);
  const Dual coefficient_noise = dual.matrix(given_count, free_count);
  const Dual spread = dual.matrix(free_count, free_count);
  const Dual policy_noise = dual.number();
  const Layout layout(call, rule);
  require(given_count == layout.given() && free_count == layout.free(),
          "the noise is that of another VAR");

  const int k = layout.regressors();
  const Range given = {0, layout.given()}, free = {layout.given(), layout.free()};
  const Dual root = block(factor.lower, free, free) * spread;
  const Dual whitened = block(factor.lower, free, given).t() + coefficient_noise * root.t();
  const Dual regression = block(factor.inverse, given, given).t() * whitened;
  dual.put(with_rule(layout, rule, rows_of(regression, {0, k})));
  if (!layout.restricted()) return dual.put(root * root.t());

  const Dual back = to_observed(layout, rule);
  const Dual by_shock = block(back, {0, size}, {0, 1});
  const Dual by_free = block(back, {0, size}, {1, layout.free()});
  const Dual policy_impact = by_shock + by_free * rows_of(regression, {k, 1}).t();
  const Dual other_impact = by_free * root;
  const Dual shock = rows_of(factor.lower, {k, 1});
  const Dual policy_variance = policy_noise * shock * shock.t();
  dual.put(policy_impact * policy_variance * policy_impact.t() + other_impact * other_impact.t());
}

KERNEL(var_identify) {
  Size size;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  const Dual covariance = dual.matrix(size, size);
  dual.put(identify(Layout(call, rule), rule, covariance));
}

KERNEL(var_rotation) {
  Size size, shocks;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  const Dual direct = dual.matrix(size, shocks);
  const Dual impact = innovations_to_structural(Layout(call, rule), rule) * direct;
  dual.put(cholesky(impact * impact.t()).inverse * impact);
}

KERNEL(var_under_rule) {
  Size size;
  DualCall dual(call);
  const Rule rule = read_rule(dual, size);
  const Dual coefficients = dual.matrix(rule.lagged.columns(), size);
  const Layout layout(call, rule);

  const Matrix choice = zeros(size, layout.free());
  for (int i = 0; i < layout.free(); i++) choice(layout.free_observable(i), i) = 1;
  dual.put(with_rule(layout, rule, coefficients * Dual(choice)));
}
