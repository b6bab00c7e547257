// One call from a model's matrices to its likelihood: the solution, the states' unconditional
// covariance and the filter. The twin is numerics/filter/system_likelihood.py.
#include "kalman.h"
#include "solve.h"
#include "stein.h"

namespace {

struct Operands {
  System system;
  Matrix steady_state;
  Matrix errors;  // the observables' loading on the measurement errors
  Sample sample;  // net of the steady state
  Plan plan;
  Indices observed;
};

Operands read_operands(Call& call) {
  const auto [system, steady_state, errors, y] = read_system_and_data(call);
  const Plan plan = read_plan(call, system);
  const Indices observed = call.indices(y.columns, system.current.rows);
  const int presample = call.integer(0, y.rows);
  const bool is_complete = call.integer(0, 1);

  Matrix mean_in_every_quarter = pick_columns(steady_state, observed);
  mean_in_every_quarter.stride = 0;
  y -= mean_in_every_quarter;
  return {system, steady_state, errors, {y, presample, is_complete}, plan, observed};
}

// `s = A s(-1) + B e` and `y = C s(-1) + D e + errors`, started at its stationary distribution.
struct StateSpace {
  const Matrix impact, direct;
  const Joint joint;
  const Lyapunov covariance;
  const Belief start;
  const bool is_square;

  StateSpace(const Operands& given, const Solution& solution)
      : impact(pick_rows(solution.direct, given.plan.states)),
        direct(pick_rows(solution.direct, given.observed)),
        joint(joint_of(given, solution.loading)),
        covariance(joint.a, joint.ss),
        start{zeros(1, joint.a.rows), symmetrise(covariance.solution)},
        is_square(direct.columns + given.errors.columns == direct.rows) {}

  Joint joint_of(const Operands& given, const Matrix& loading) const {
    const Matrix c = pick_rows(loading, given.observed), a = pick_rows(loading, given.plan.states);
    const Matrix yy = direct * direct.t() + given.errors * given.errors.t();
    return {c, a, yy, direct * impact.t(), impact * impact.t(), c.t(), a.t()};
  }

  Motion motion() const { return {&joint, false, is_square}; }
};

// The noise's covariance is `[D; B] [D; B]'`, so W [D; B] is the gradient in [D; B].
void put_gradient(Call& call, const Operands& given, const Solution& solution,
                  const StateSpace& space, const Gradient& gradient) {
  const Joint& in_joint = gradient.motion.at(0);
  const Matrix through_start = space.covariance.pull_back(gradient.belief.covariance);
  in_joint.a += through_start * (space.joint.a * space.start.covariance);
  in_joint.ss += through_start;

  const Indices states = given.plan.states, observed = given.observed;
  const Matrix in_loading = zeros(solution.loading.rows, solution.loading.columns);
  const Matrix in_direct = zeros(solution.direct.rows, solution.direct.columns);
  add_to_rows(in_loading, observed, in_joint.c);
  add_to_rows(in_loading, states, in_joint.a);
  add_to_rows(in_direct, observed, in_joint.yy * space.direct + in_joint.ys * space.impact);
  add_to_rows(in_direct, states, in_joint.ys.t() * space.direct + in_joint.ss * space.impact);
  put_system(call, pull_back(given.system, given.plan, solution, in_loading, in_direct));

  const Matrix in_steady_state = zeros(1, given.steady_state.columns);
  add_to_columns(in_steady_state, observed, fill(blank(1, gradient.y.rows), -1) * gradient.y);
  call.put_vector(in_steady_state);
  call.put(in_joint.yy * given.errors);
  call.put(gradient.y);
}

bool is_solved(const Operands& given, const Solution& solution) {
  return solution.status == Status::OK && is_finite(given.steady_state);
}

}  // namespace

KERNEL(likelihood) {
  const Operands given = read_operands(call);
  double& value = *call.result() = -INFINITY;
  const Solution solution = solve(given.system, given.plan);
  if (!is_solved(given, solution)) return call.put_zeros();
  const StateSpace space(given, solution);
  if (!space.covariance.stationary) return call.put_zeros();
  if (!call.wants_more()) {
    value = log_density(space.motion(), space.start, given.sample, nullptr);
    return;
  }

  const Joint in_joint = zero_gradient(given.observed.count, given.plan.states.count);
  Gradient gradient({&in_joint, false}, given.plan.states.count, given.sample.y);
  value = log_density(space.motion(), space.start, given.sample, &gradient);
  is_finite(value) ? put_gradient(call, given, solution, space, gradient) : call.put_zeros();
}

// The log density of each quarter after the presample.
KERNEL(likelihood_terms) {
  const Operands given = read_operands(call);
  const auto& [y, presample, is_complete] = given.sample;
  Matrix terms = fill(blank(1, y.rows), -INFINITY);
  const Solution solution = solve(given.system, given.plan);
  if (is_solved(given, solution)) {
    const StateSpace space(given, solution);
    if (space.covariance.stationary) terms = log_densities(space.motion(), space.start, y);
  }
  call.put_vector(columns_of(terms, presample, y.rows - presample));
}
