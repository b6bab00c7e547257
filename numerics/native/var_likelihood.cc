// One call from a model's matrices to its DSGE-VAR's density and the gradient: the solution, the
// rule in the observables, and var_density.cc. The twin is models/targets/dsge_var/likelihood.py.
#include "var_density.h"
#include "var_rule.h"

namespace {

// The observables' law. Their measurement errors follow the model's shocks.
Law observed_law(const Solution& solution, Indices states, Indices observed, const Matrix& errors) {
  const Matrix no_errors = zeros(states.count, errors.columns);
  return {pick_rows(solution.loading, states),
          side_by_side(pick_rows(solution.direct, states), no_errors),
          pick_rows(solution.loading, observed),
          side_by_side(pick_rows(solution.direct, observed), errors)};
}

struct Operands {
  SystemAndData seen;
  double weight;
  Plan plan;
  Indices observed;
};

void put_results(Call& call, const Operands& operands, const Layout& layout,
                 const ObservedRule* imposed) {
  const auto& [seen, weight, plan, observed] = operands;
  const auto& [system, steady_state, errors, values] = seen;
  double& value = *call.result() = -INFINITY;
  const Solution solution = solve(system, plan);
  if (solution.status != Status::OK || !is_finite(steady_state)) return call.put_zeros();

  const Rule none = {Dual(zeros(1, layout.regressors())), Dual(zeros(1, layout.size))};
  const Rule rule = imposed ? imposed->rule() : none;
  const Law law = observed_law(solution, plan.states, observed, errors);
  const Matrix mean = pick_columns(steady_state, observed);
  const VarInputs given = {rule.lagged.value, rule.current.value, law, values, mean, weight};
  VarInputs gradient;
  value = var_log_density(layout, given, call.wants_more() ? &gradient : nullptr);
  if (!is_finite(value) || !call.wants_more()) return call.put_zeros();

  const int variables = system.current.rows, shocks = system.shock.columns;
  const Matrix in_loading = zeros(variables, plan.states.count);
  const Matrix in_direct = zeros(variables, shocks), in_steady_state = zeros(1, variables);
  add_to_rows(in_loading, plan.states, gradient.law.a);
  add_to_rows(in_loading, observed, gradient.law.c);
  add_to_rows(in_direct, plan.states, columns_of(gradient.law.b, 0, shocks));
  add_to_rows(in_direct, observed, columns_of(gradient.law.d, 0, shocks));
  add_to_columns(in_steady_state, observed, gradient.mean);
  const System in_system = pull_back(system, plan, solution, in_loading, in_direct);
  if (imposed) imposed->pull_back(gradient.lagged, gradient.current, in_system);

  put_system(call, in_system);
  call.put_vector(in_steady_state);
  call.put(columns_of(gradient.law.d, shocks, errors.columns));
  call.put(gradient.values);
  call.put_number(gradient.weight);
}

}  // namespace

KERNEL(var_likelihood) {
  const SystemAndData seen = read_system_and_data(call);
  const double weight = call.number();
  const Plan plan = read_plan(call, seen.system);
  const Indices observed = call.indices(seen.y.columns, seen.system.current.rows);
  const Operands operands = {seen, weight, plan, observed};
  const Layout layout = read_layout(call);
  require(layout.size == observed.count, "the VAR is of other observables");
  if (!layout.restricted()) return put_results(call, operands, layout, nullptr);

  const auto& [lagged, current, led, shock] = seen.system;
  const DualSystem fixed = {Dual(lagged), Dual(current), Dual(led), Dual(shock)};
  const ObservedRule imposed(fixed, Substitution(call, fixed, layout), layout);
  put_results(call, operands, layout, &imposed);
}
