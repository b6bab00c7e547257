// Let r be the rule's row, M the other rows, and _p their columns at the pivots. The multiples
// u = r_p M_p^-1 leave t = r - u M, whose observed terms are the rule up to its scale.
#include "var_rule.h"

namespace {

constexpr double ROUNDING = 1e-9;

int nonzeros(const Matrix& row) {
  int count = 0;
  for (int j = 0; j < row.columns; j++) count += row[j] != 0;
  return count;
}

Dual pick_columns(const Dual& x, Indices columns) {
  return linear([&](const Matrix& x) { return pick_columns(x, columns); }, x);
}

Dual coefficients(const DualSystem& system, const Substitution& plan) {
  const auto gather = [&](const Matrix& lagged, const Matrix& current, const Matrix& shock) {
    const Matrix rows = zeros(plan.equations.count, plan.terms);
    for (int i = 0; i < rows.rows; i++)
      for (int j = 0; j < rows.columns; j++)
        if (const double* cell = plan.cell(i, j, lagged, current, shock)) rows(i, j) = *cell;
    return rows;
  };
  return linear(gather, system.lagged, system.current, system.shock);
}

Dual observed_terms(const Dual& total, const Substitution& plan, int width) {
  const auto gather = [&](const Matrix& total) {
    const Matrix form = zeros(1, width);
    for (int j = 0; j < width; j++)
      if (plan.in_z[j] >= 0) form[j] = total[plan.in_z[j]];
    return form;
  };
  return linear(gather, total);
}

// Whether the unobserved terms cancel, as far as rounding can tell.
bool cancels(const Matrix& multiples, const Matrix& rows, Indices unobserved) {
  const Matrix weights = side_by_side(identity(1), -multiples);
  const Matrix total = weights * rows, sizes = zeros(1, rows.columns);
  for (int i = 0; i < rows.rows; i++)
    for (int j = 0; j < rows.columns; j++) sizes[j] += fabs(weights[i] * rows(i, j));
  return largest(pick_columns(total, unobserved)) <= ROUNDING * largest(sizes);
}

// A coefficient that was left out as zero may not be zero now.
bool is_whole(const DualSystem& system, Indices equations, const Matrix& rows) {
  for (int i = 0; i < rows.rows; i++) {
    const auto count = [&](const Dual& x) { return nonzeros(x.value.row(equations[i])); };
    const auto& [lagged, current, led, shock] = system;
    if (count(lagged) + count(current) + count(led) + count(shock) != nonzeros(rows.row(i)))
      return false;
  }
  return true;
}

}  // namespace

Substitution::Substitution(Call& call, const DualSystem& system, const Layout& layout) {
  Size row_count, term_count;
  equations = call.indices(row_count, system.current.rows());
  cells = call.integers(row_count, term_count);
  terms = term_count;
  pivots = call.indices(Size(), terms);
  unobserved = call.indices(Size(), terms);
  in_z = call.integers(layout.width());

  require(layout.restricted(), "the rule sets no instrument");
  require(equations.count == 1 + pivots.count, "each row but the rule's own needs a pivot");
  const int positions = 2 * system.current.columns() + system.shock.columns();
  for (ptrdiff_t i = 0; i < ptrdiff_t(equations.count) * terms; i++)
    require(cells[i] < positions, "a term lies outside the equations");
  for (int j = 0; j < layout.width(); j++)
    require(in_z[j] < terms, "an observable is not among the terms");
}

double* Substitution::cell(int row, int term, const Matrix& lagged, const Matrix& current,
                           const Matrix& shock) const {
  const int at = cells[ptrdiff_t(row) * terms + term], equation = equations[row];
  if (at < 0) return nullptr;
  if (at < current.columns) return &current(equation, at);
  if (at < current.columns + shock.columns) return &shock(equation, at - current.columns);
  return &lagged(equation, at - current.columns - shock.columns);
}

ObservedRule::ObservedRule(const DualSystem& system, const Substitution& plan, const Layout& layout)
    : plan(plan),
      layout(layout),
      rows(coefficients(system, plan)),
      others(rows_of(rows, {1, plan.pivots.count})),
      pivot_inverse(inverse(pick_columns(others, plan.pivots))),
      multiples(pick_columns(rows_of(rows, {0, 1}), plan.pivots) * pivot_inverse),
      form(observed_terms(rows_of(rows, {0, 1}) - multiples * others, plan, layout.width())),
      is_exact(cancels(multiples.value, rows.value, plan.unobserved) &&
               is_whole(system, plan.equations, rows.value)) {}

Rule ObservedRule::rule() const {
  const int k = layout.regressors();
  const Dual unit = inverse(block(form, {0, 1}, {k + layout.instrument, 1}));
  const Dual weights = is_exact ? unit * form : Dual(fill(blank(1, layout.width()), NAN));
  return {Dual(zeros(1, k)) - block(weights, {0, 1}, {0, k}),
          block(weights, {0, 1}, {k, layout.size})};
}

// With v = dr - u dM, the change in t is v - v_p M_p^-1 M.
void ObservedRule::pull_back(const Matrix& in_lagged, const Matrix& in_current,
                             const System& in_system) const {
  const int instrument = layout.regressors() + layout.instrument;
  const double unit = form.value[instrument];
  const Matrix in_form = 1 / unit * side_by_side(-in_lagged, in_current);
  in_form[instrument] -= inner(in_form, form.value) / unit;

  const Matrix in_v = zeros(1, plan.terms);
  for (int j = 0; j < layout.width(); j++)
    if (plan.in_z[j] >= 0) in_v[plan.in_z[j]] += in_form[j];
  add_to_columns(in_v, plan.pivots, -in_v * others.value.t() * pivot_inverse.value.t());

  for (int i = 0; i < rows.rows(); i++)
    for (int j = 0; j < plan.terms; j++)
      if (double* cell = plan.cell(i, j, in_system.lagged, in_system.current, in_system.shock))
        *cell += i ? -multiples.value[i - 1] * in_v[j] : in_v[j];
}

KERNEL(var_observed_rule) {
  Size equations, variables, shocks;
  DualCall dual(call);
  const Dual lagged = dual.matrix(equations, variables);
  const Dual current = dual.matrix(equations, variables);
  const Dual led = dual.matrix(equations, variables);
  const Dual shock = dual.matrix(equations, shocks);
  const DualSystem system = {lagged, current, led, shock};
  const Layout layout = read_layout(call);
  const Rule rule = ObservedRule(system, Substitution(call, system, layout), layout).rule();
  dual.put_vector(rule.lagged);
  dual.put_vector(rule.current);
}
