// Structure-preserving doubling (Huang, Li and Lin, 2018), with the limits and the verdicts of
// numerics/solver/doubling.py and numerics/solver/solve.py.
#include "solve.h"

#include "linalg.h"
#include "roots.h"
#include "stein.h"

namespace {

constexpr double CONVERGED = 1e-15, ACCURATE = 1e-9, NEARLY = 1e-3, LARGEST_SOLUTION = 1e9;
constexpr double WHOLE_WITHIN = 0.01;  // of a count of roots, which is the trace of a projector
constexpr double NO_ROOT = -0.9713;
constexpr int MOST_PASSES = 8;

// The positions below `size` that are not among these, which must be in rising order.
Indices complement(Indices chosen, int size) {
  int* others = take<int>(size);
  int count = 0;
  for (int j = 0; j < size; j++) {
    const int seen = j - count;
    if (seen == chosen.count || chosen[seen] != j) others[count++] = j;
  }
  return {others, count};
}

Indices read_rising(Call& call, int bound) {
  const Indices positions = call.indices(Size(), bound);
  for (int i = 1; i < positions.count; i++)
    require(positions[i - 1] < positions[i], "positions are not in rising order");
  return positions;
}

// X enters M only in the states' columns. So all other variables are eliminated once, by row
// operations E that make `E M = [[I, upper], [0, core]]`, and each guess inverts only the core.
class Reduced {
 public:
  Reduced(const Matrix& current, const Matrix& lagged, const Matrix& led, Indices states)
      : size(current.rows), count(states.count), columns(blank(size, count)) {
    const Indices others = complement(states, size);
    int* order = take<int>(size);
    rank = take<int>(size);
    for (int k = 0; k < size; k++) {
      order[k] = k < others.count ? others[k] : states[k - others.count];
      rank[order[k]] = k;
    }
    const Matrix table = side_by_side(pick_columns(current, {order, size}), identity(size));
    eliminate(table, others.count);
    operations = columns_of(table, size, size);
    fixed_columns = columns_of(table, others.count, count);
    this->lagged = operations * lagged;
    this->led = operations * led;
  }

  void set_guess(const Matrix& guess) const {
    columns.set(fixed_columns);
    columns += led * guess;
    invert(core());
  }

  // The rows of `scale M^-1 x` for the states, given `E x`.
  Matrix states_of(const Matrix& reduced, double scale) const {
    return scale * core() * reduced.slice(size - count, count);
  }

  // The rows for these variables, given also those for the states.
  Matrix rows_of(Indices variables, const Matrix& reduced, double scale,
                 const Matrix& states) const {
    int* rows = take<int>(variables.count);
    for (int i = 0; i < variables.count; i++) rows[i] = rank[variables[i]];
    const int rest = size - count;
    const Matrix others = scale * reduced.slice(0, rest) - columns.slice(0, rest) * states;
    return pick_rows(stacked(others, states), {rows, variables.count});
  }

  Matrix inverse() const { return solved(operations, 1); }
  Matrix loading() const { return solved(lagged, -1); }

  Matrix lagged, led;  // E As and E Af

 private:
  Matrix solved(const Matrix& reduced, double scale) const {
    return rows_of(complement({}, size), reduced, scale, states_of(reduced, scale));
  }
  Matrix core() const { return columns.slice(size - count, count); }

  const int size, count;
  const Matrix columns;  // the upper block, on top of the core's inverse
  Matrix operations, fixed_columns;
  int* rank;
};

// `s = a s(-1) + b g(+1)` and `g = c s(-1) + d g(+1)`, for the gap `g = f - X s(-1)`.
struct Pencil {
  Matrix a, b, c, d;
};

Pencil pencil_at(const Reduced& system, const Matrix& guess, Indices forward) {
  system.set_guess(guess);
  const Matrix a = system.states_of(system.lagged, -1), b = system.states_of(system.led, -1);
  const Matrix c = system.rows_of(forward, system.lagged, -1, a) - guess;
  return {a, b, c, system.rows_of(forward, system.led, -1, b)};
}

// The correction to X. With `[u, v] = (I - c b)^-1 [c a, d]`, a step takes (a, b, c, d) to
// `(a a + a b u, b + a b v, c + d u, d v)`. As a and d vanish, c tends to the correction.
Matrix double_pencil(const Pencil& pencil) {
  auto [a, b, c, d] = pencil;
  Matrix next_a = blank(a.rows, a.rows), next_d = blank(d.rows, d.rows);
  for (int step = 0; step < MAX_DOUBLINGS && largest(a) * largest(d) > CONVERGED; step++) {
    Scope scope;
    const Matrix weight = add_identity(-c * b);
    invert(weight);
    const Matrix u = weight * (c * a), v = weight * d, ab = a * b;
    next_a.set(a * (a + b * u));
    b += ab * v;
    c += d * u;
    next_d.set(d * v);
    swap(a, next_a);
    swap(d, next_d);
  }
  return c;
}

// What is known about a guess.
struct Verdict {
  bool accurate;  // it solves the equation
  bool stable;    // no root of the states' own motion is explosive
  bool unique;    // every root that it leaves out is explosive
};

// At a solution c vanishes, a moves the states, and d has the inverses of the other roots.
Verdict judge(const Pencil& pencil, const Matrix& guess) {
  const double size = largest(guess), residual = largest(pencil.c) / (1 + size);
  if (!(residual < NEARLY)) return {};
  return {residual < ACCURATE && size < LARGEST_SOLUTION, powers_vanish(1 / MARGIN * pencil.a),
          powers_vanish(MARGIN * pencil.d)};
}

// It is singular where z is a root of the system.
Matrix characteristic(const System& system, double z) {
  return 1 / z * system.lagged + system.current + z * system.led;
}

// At a solution, the characteristic determinant is `det M det(I - a / z) det(I - d z)`. If that is
// stable and unique, the last two are positive at both ends of the stable interval. So a change of
// sign rules one out. For a Taylor rule, this is the Taylor principle.
bool miscounts_real_roots(const System& system) {
  Scope scope;
  const int at_one = determinant_sign(characteristic(system, MARGIN));
  return at_one * determinant_sign(characteristic(system, -MARGIN)) < 0;
}

// Doubles from the guess, and from other starts while the verdict is open. Convergence proves
// nothing, so each result is judged by a pencil that is formed afresh.
Verdict search(const System& system, const Reduced& reduced, const Plan& plan,
               const Matrix& guess) {
  Scope scope;
  Pencil pencil = pencil_at(reduced, guess, plan.forward);
  for (int pass = 1;; pass++) {
    guess += double_pencil(pencil);
    pencil = pencil_at(reduced, guess, plan.forward);
    const Verdict verdict = judge(pencil, guess);
    // An accurate X that fails just one of the two tests proves that no other X passes both.
    const bool decided = verdict.accurate && (verdict.stable || verdict.unique);
    if (decided || pass == plan.passes) return verdict;

    const bool nearly_right = verdict.stable && verdict.unique;
    if (nearly_right) continue;
    if (pass == 1 && !plan.names_failure && miscounts_real_roots(system)) return verdict;
    guess.set(plan.restarts.slice(pass * guess.rows, guess.rows));
    pencil = pencil_at(reduced, guess, plan.forward);
  }
}

// The number of roots that are not explosive; not an integer if undecidable. For `z = (s(-1), x)`
// and S that picks the states, `E z(+1) = F z` with E = [[I, 0], [0, Af]], F = [[0, S], [-As,
// -A0]].
double count_stable_roots(const System& system, const Plan& plan) {
  // If one equation follows from the others, every number is a root and the count is noise.
  if (!determinant_sign(characteristic(system, NO_ROOT))) return NAN;

  // A variable without a lead adds only an infinite root, so it is projected out first.
  const int size = system.current.rows, count = plan.states.count,
            kept = count + plan.forward.count;
  const Matrix on_now = stacked(pick_rows(identity(size), plan.states), -system.current);
  const Matrix on_past = stacked(zeros(count, count), -pick_columns(system.lagged, plan.states));
  const Matrix f = side_by_side(on_past, pick_columns(on_now, plan.forward));
  const Matrix e = zeros(count + size, kept);
  add_identity(e.slice(0, count));
  place(e.slice(count, size), count, pick_columns(system.led, plan.forward));
  const Matrix both = side_by_side(f, e);
  const Matrix unled = pick_columns(on_now, complement(plan.forward, size));
  for (int i = count; i < count + size; i++) {
    const double scale = 1 / fmax(largest(both.row(i)), largest(unled.row(i)));
    both.row(i).set(scale * both.row(i));
    unled.row(i).set(scale * unled.row(i));
  }
  const Matrix rest = project_out(unled, both);
  return trace(inner_projector(columns_of(rest, 0, kept), MARGIN * columns_of(rest, kept, kept)));
}

// Compares the number of stable roots with that of the states (Blanchard and Kahn, 1980).
Status name_failure(const System& system, const Plan& plan, Verdict verdict,
                    const Matrix& loading) {
  Scope scope;
  const int count = plan.states.count;
  // An accurate X splits the roots in two, and so spares counting them all.
  if (verdict.accurate && verdict.stable) return Status::INDETERMINATE;
  if (verdict.accurate && verdict.unique) {
    // Squaring a matrix with repeated unit roots can make them look explosive; a count cannot.
    const Matrix transition = pick_rows(loading, plan.states);
    const double stable = trace(inner_projector(1 / MARGIN * transition, identity(count)));
    if (stable > count - WHOLE_WITHIN) return Status::OK;
    if (fabs(stable - round(stable)) < WHOLE_WITHIN) return Status::EXPLOSIVE;
  }
  const double excess = count_stable_roots(system, plan) - count;
  if (!(fabs(excess - round(excess)) < WHOLE_WITHIN)) return Status::UNDECIDED;
  if (excess > 0.5) return Status::INDETERMINATE;
  return excess < -0.5 ? Status::EXPLOSIVE : Status::RANK_FAILURE;
}

Matrix spread_columns(const Matrix& part, Indices columns) {
  const Matrix whole = zeros(part.rows, part.rows);
  add_to_columns(whole, columns, part);
  return whole;
}

}  // namespace

System read_system(Call& call) {
  Size size;
  const Matrix lagged = call.matrix(size, size);
  const Matrix current = call.matrix(size, size);
  const Matrix led = call.matrix(size, size);
  return {lagged, current, led, call.matrix(size, Size())};
}

void put_system(Call& call, const System& system) {
  call.put(system.lagged);
  call.put(system.current);
  call.put(system.led);
  call.put(system.shock);
}

SystemAndData read_system_and_data(Call& call) {
  Size observables;
  const System system = read_system(call);
  const Matrix steady_state = call.vector(system.current.rows);
  const Matrix errors = call.matrix(observables, Size());
  return {system, steady_state, errors, call.matrix(Size(), observables)};
}

Plan read_plan(Call& call, const System& system) {
  const Indices states = read_rising(call, system.current.rows);
  const Indices forward = read_rising(call, system.current.rows);
  const int passes = call.integer(1, MOST_PASSES);
  const Matrix restarts = call.matrix(passes * forward.count, states.count);
  return {states, forward, passes, restarts, call.integer(0, 1) == 1};
}

Solution solve(const System& system, const Plan& plan) {
  const Matrix lagged = pick_columns(system.lagged, plan.states);
  const Matrix led = pick_columns(system.led, plan.forward);
  const Reduced reduced(system.current, lagged, led, plan.states);
  const Matrix guess = zeros(plan.forward.count, plan.states.count);
  Verdict verdict = search(system, reduced, plan, guess);

  const Matrix inverse = reduced.inverse(), whole = copy(system.current);
  add_to_columns(whole, plan.states, led * guess);
  verdict.accurate = verdict.accurate && is_regular(whole, inverse);

  Solution solution = {reduced.loading(), -inverse * system.shock, inverse, Status::OK};
  const bool finite = is_finite(system.lagged) && is_finite(system.current) &&
                      is_finite(system.led) && is_finite(system.shock);
  if (!finite)
    solution.status = Status::NOT_FINITE;
  else if (!(verdict.accurate && verdict.stable && verdict.unique))
    solution.status = plan.names_failure ? name_failure(system, plan, verdict, solution.loading)
                                         : Status::REJECTED;
  return solution;
}

// Write R = [loading, direct], N = R[states] with T its first block, and F = -M^-1 Af. Let G be the
// gradient in R. Expectations add to its rows `forward` the L in `L - F[forward]' L T' = F' G N'`.
// With `U = -M^-T G`, the gradients are U in [As, De], `U R'` in A0 and `U N' X'` in Af.
System pull_back(const System& system, const Plan& plan, const Solution& solution,
                 const Matrix& in_loading, const Matrix& in_direct) {
  const auto& [loading, direct, inverse, status] = solution;
  const Matrix transition_t = pick_rows(loading, plan.states).t();
  const Matrix impact_t = pick_rows(direct, plan.states).t();
  const Matrix feedback = -inverse * pick_columns(system.led, plan.forward);
  const Matrix held = feedback.t() * (in_loading * transition_t + in_direct * impact_t);
  const Matrix with_expectations = copy(in_loading);
  add_to_rows(with_expectations, plan.forward,
              solve_stein(pick_rows(feedback, plan.forward).t(), transition_t, held));

  const Matrix in_lagged = -inverse.t() * with_expectations, in_shock = -inverse.t() * in_direct;
  const Matrix in_current = in_lagged * loading.t() + in_shock * direct.t();
  const Matrix in_led =
      (in_lagged * transition_t + in_shock * impact_t) * pick_rows(loading, plan.forward).t();
  return {spread_columns(in_lagged, plan.states), in_current, spread_columns(in_led, plan.forward),
          in_shock};
}

// The law of motion and the status; then, for derivatives, the inverse of M.
KERNEL(solve) {
  const System system = read_system(call);
  const Plan plan = read_plan(call, system);
  const Solution solution = solve(system, plan);
  call.put(pick_rows(solution.loading, plan.states));
  call.put(pick_rows(solution.direct, plan.states));
  call.put(solution.loading);
  call.put(solution.direct);
  call.put_integer(int(solution.status));
  if (call.wants_more()) call.put(solution.inverse);
}
