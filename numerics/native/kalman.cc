#include "kalman.h"

#include "call.h"
#include "inversion.h"
#include "linalg.h"
#include "merge.h"

namespace {

constexpr double SMALLEST_PIVOT = 1e-14;
constexpr int FIRST_STEPS = 4;

// Given the belief (a, P), [y, s] has mean `m = Z a` and covariance `V = Z P Z' + N`. With
// `L L' = Vyy`, the innovation is `v = L^-1 (y - my)` and the gain `K = L^-1 Vys`. The next belief
// is `(ms + K'v, Vss - K'K)` (Durbin and Koopman, 2012, chapter 4).
Update update(const Joint& z, const Belief& before, const Matrix& y) {
  const int count = y.columns, size = z.a.rows;
  const Belief after = {before.mean * z.a_t, blank(size, size)};
  const Matrix whitener = blank(count, count), gain = blank(count, size);
  const Matrix innovation = blank(1, count);

  Scope scope;
  const Matrix loaded = z.c * before.covariance;
  const Matrix forecast_covariance = z.yy + loaded * z.c_t;
  const Matrix error = y - before.mean * z.c_t;
  // A missing series becomes independent noise of unit variance, and then gets no weight.
  for (int i = 0; i < count; i++) {
    if (!__builtin_isnan(y[i])) continue;
    for (int j = 0; j < count; j++) forecast_covariance(i, j) = forecast_covariance(j, i) = i == j;
    error[i] = 0;
  }
  factorise(forecast_covariance, whitener);
  LogProduct precision;
  int seen = 0;
  for (int i = 0; i < count; i++) {
    if (__builtin_isnan(y[i])) {
      whitener(i, i) = 0;
    } else {
      precision.times(whitener(i, i));
      seen++;
    }
  }

  innovation.set(error * whitener.t());
  gain.set(whitener * (z.ys + loaded * z.a_t));
  after.mean += innovation * gain;
  const Matrix remaining = z.ss + z.a * before.covariance * z.a_t;
  remaining -= gain.t() * gain;
  after.covariance.set(symmetrise(remaining));
  const double density =
      precision.value() - (inner(innovation, innovation) + seen * LOG_TWO_PI) / 2;
  return {before, after, whitener, innovation, gain, density};
}

// Carries q and S back through a quarter, adding its own density if it is scored. With the gain on
// the raw errors `G = L^-T K`, `o = L^-T v`, `m = -G q` and c for whether it is scored,
//
//     w = [c o + m, q],   Wss = S,   Wys = o q' - G S,
//     Wyy = G S G' + o m' + m o' + c (o o' - L^-T L^-1).
//
// The gradient in Z gains `w a' + W Z P`, and the quarter before gets `q = Z'w` and `S = Z'W Z`.
void pull_back(const Joint& z, const Update& step, bool scored, const Joint& in_joint,
               const Belief& in_belief, const Matrix& in_y) {
  Scope scope;
  const auto& [q, s] = in_belief;
  const Matrix g = step.whitener.t() * step.gain, g_t = g.t();
  const Matrix own = step.innovation * step.whitener, later = -q * g_t;
  const Matrix w = later + scored * own;
  const Matrix ys = -g * s, yy = -ys * g_t;
  ys += own.t() * q;
  yy += own.t() * w;
  yy += later.t() * own;
  if (scored) yy -= step.whitener.t() * step.whitener;

  const Matrix upper = yy * z.c + ys * z.a, lower = ys.t() * z.c + s * z.a;
  in_joint.c += w.t() * step.before.mean;
  in_joint.c += upper * step.before.covariance;
  in_joint.a += q.t() * step.before.mean;
  in_joint.a += lower * step.before.covariance;
  in_joint.yy += yy;
  in_joint.ys += ys;
  in_joint.ss += s;
  in_y.set(-w);
  q.set(w * z.c + q * z.a);
  s.set(symmetrise(z.c_t * upper + z.a_t * lower));
}

// The filter as it moves through the data.
class Filter {
 public:
  Filter(Motion motion, const Belief& start, const Matrix& y)
      : motion(motion),
        start(start),
        y(y),
        belief(start),
        variance(blank(y.columns, y.columns)),
        latest{blank(1, start.mean.columns), blank(start.mean.columns, start.mean.columns)} {}

  // The next quarter, with its record.
  Update step() {
    const Joint& z = motion.at(quarter);
    if (quarter == 0 || motion.varies) variance.set(z.yy + z.c * start.covariance * z.c_t);
    const Update next = update(z, belief, y.row(quarter++));
    for (int i = 0; i < y.columns; i++) {
      const double precision = next.whitener(i, i);
      has_density &= precision * precision * variance(i, i) < 1 / SMALLEST_PIVOT;
    }
    belief = next.after;
    return next;
  }

  // The next quarter's log density. No record is kept.
  double step_and_forget() {
    Scope scope;
    const double density = step().log_density;
    latest.mean.set(belief.mean);
    latest.covariance.set(belief.covariance);
    belief = latest;
    return density;
  }

  // Whether each observable has kept a part that the past and the others do not determine.
  bool has_density = true;

 private:
  const Motion motion;
  const Belief start;
  const Matrix y;
  Belief belief;
  const Matrix variance;
  const Belief latest;
  int quarter = 0;
};

// The log density of the last quarters `y`, given the update in the first of them. It is NaN if
// neither way would keep its digits. Otherwise the gradient is set, unless that is null.
double all_at_once(Motion motion, const Update& first, const Matrix& y, const Gradient* gradient) {
  const auto accept = [&](const auto& way) {
    if (gradient) {
      const Matrix in_y = gradient->y.slice(gradient->y.rows - y.rows, y.rows);
      way.pull_back(gradient->motion.at(0), gradient->belief, in_y);
    }
    return way.log_density;
  };
  if (motion.is_square) {
    Scope scope;
    const Inversion inversion(motion.at(0), first.before, y);
    if (inversion.is_accurate) return accept(inversion);
  }
  const Merge merge(motion.at(0), first, y);
  return merge.is_accurate ? accept(merge) : NAN;
}

// The operands of a kernel: the loading, the noise, the start and the data. The first two have an
// axis of quarters, of length one if they do not change.
struct Operands {
  Size loadings, noises, joint, states, quarters, observables;
  Motion motion;
  Belief start;
  Matrix y;

  explicit Operands(Call& call) {
    const double* loading = call.reals(loadings, joint, states);
    const double* noise = call.reals(noises, joint, joint);
    start.mean = call.vector(states);
    start.covariance = call.matrix(states, states);
    y = call.matrix(quarters, observables);
    require(joint == observables + states, "the rows are not the observables and the states");
    require(loadings == 1 || loadings == quarters, "the loadings are not one for each quarter");
    require(noises == 1 || noises == quarters, "the covariances are not one for each quarter");

    const bool varies = loadings != 1 || noises != 1;
    const int count = varies ? int(quarters) : 1;
    Joint* each = take<Joint>(count);
    for (int t = 0; t < count; t++) {
      if (t > 0) each[t] = each[0];
      if (t < loadings) set_loading(each[t], loading + size_t(t) * joint * states);
      if (t < noises) set_noise(each[t], noise + size_t(t) * joint * joint);
    }
    motion = {each, varies};
  }

  void set_loading(Joint& z, const double* numbers) const {
    const Matrix whole = load(numbers, joint, states);
    z.c = whole.slice(0, observables);
    z.a = whole.slice(observables, states);
    z.c_t = z.c.t();
    z.a_t = z.a.t();
  }

  void set_noise(Joint& z, const double* numbers) const {
    const Matrix whole = symmetrise(load(numbers, joint, joint));
    z.yy = columns_of(whole.slice(0, observables), 0, observables);
    z.ys = columns_of(whole.slice(0, observables), observables, states);
    z.ss = columns_of(whole.slice(observables, states), observables, states);
  }

  // Quarters that share a matrix share its gradient.
  Motion blank_gradient() const {
    const int count = motion.varies ? int(quarters) : 1;
    Joint* each = take<Joint>(count);
    for (int t = 0; t < count; t++) {
      each[t] = zero_gradient(observables, states);
      const Joint &own = each[t], &first = each[0];
      if (t >= loadings) each[t] = {first.c, first.a, own.yy, own.ys, own.ss, {}, {}};
      if (t >= noises) each[t] = {own.c, own.a, first.yy, first.ys, first.ss, {}, {}};
    }
    return {each, motion.varies};
  }

  void put_gradient(Call& call, const Gradient& gradient) const {
    double* in_loading = call.result(loadings, joint, states);
    double* in_noise = call.result(noises, joint, joint);
    for (int t = 0; t < loadings || t < noises; t++) {
      Scope scope;
      const Joint& g = gradient.motion.at(t);
      if (t < loadings) store(stacked(g.c, g.a), in_loading + size_t(t) * joint * states);
      if (t >= noises) continue;
      const Matrix twice = stacked(side_by_side(g.yy, g.ys), side_by_side(g.ys.t(), g.ss));
      store(0.5 * twice, in_noise + size_t(t) * joint * joint);
    }
    call.put_vector(gradient.belief.mean);
    call.put(0.5 * gradient.belief.covariance);
    call.put(gradient.y);
  }
};

}  // namespace

Joint zero_gradient(int observables, int states) {
  const int p = observables, n = states;
  return {zeros(p, n), zeros(n, n), zeros(p, p), zeros(p, n), zeros(n, n), {}, {}};
}

// Complete data take a few ordinary steps, which remove the unconditional variance, and then all
// the other quarters at once. Where that would lose digits, the steps go on.
double log_density(Motion motion, const Belief& start, const Sample& sample, Gradient* gradient) {
  const auto& [y, presample, is_complete] = sample;
  const bool merges = is_complete && !motion.varies;
  const int first_merged = !merges ? -1 : presample > FIRST_STEPS ? presample : FIRST_STEPS;
  Filter filter(motion, start, y);
  Update* steps = take<Update>(y.rows);
  double value = 0;
  int t = 0;
  for (; t < y.rows; t++) {
    const bool is_kept = gradient || t == first_merged;
    const double term = is_kept ? (steps[t] = filter.step()).log_density : filter.step_and_forget();
    if (!filter.has_density) return -INFINITY;
    if (t == first_merged) {
      const double rest = all_at_once(motion, steps[t], y.slice(t, y.rows - t), gradient);
      if (is_finite(rest)) {
        value += rest;
        break;
      }
    }
    if (t >= presample) value += term;
  }
  if (!is_finite(value)) return -INFINITY;

  while (gradient && t--)
    pull_back(motion.at(t), steps[t], t >= presample, gradient->motion.at(t), gradient->belief,
              gradient->y.row(t));
  return value;
}

Matrix log_densities(Motion motion, const Belief& start, const Matrix& y) {
  const Matrix terms = zeros(1, y.rows);
  Filter filter(motion, start, y);
  for (int t = 0; t < y.rows && filter.has_density; t++) terms[t] = filter.step_and_forget();
  return filter.has_density ? terms : fill(terms, -INFINITY);
}

KERNEL(log_density) {
  const Operands given(call);
  const int presample = call.integer(0, INT32_MAX);
  const Sample sample = {given.y, presample, call.integer(0, 1) == 1};
  require(given.quarters > 0, "there are no quarters");
  double& value = *call.result();
  if (!call.wants_more()) {
    value = log_density(given.motion, given.start, sample, nullptr);
    return;
  }
  Gradient gradient(given.blank_gradient(), given.states, given.y);
  value = log_density(given.motion, given.start, sample, &gradient);
  is_finite(value) ? given.put_gradient(call, gradient) : call.put_zeros();
}

// The last belief, and then each field of the updates for all quarters.
KERNEL(filter) {
  const Operands given(call);
  const int quarters = given.quarters, count = given.observables, size = given.states;
  double* last_mean = call.result(size);
  double* last_covariance = call.result(size, size);
  double* means = call.result(quarters, size);
  double* covariances = call.result(quarters, size, size);
  double* whiteners = call.result(quarters, count, count);
  double* innovations = call.result(quarters, count);
  double* gains = call.result(quarters, count, size);

  const Belief belief = given.start;
  for (int t = 0; t < quarters; t++) {
    Scope scope;
    const auto record = [t](const Matrix& x, double* all) {
      store(x, all + size_t(t) * x.rows * x.columns);
    };
    const Update step = update(given.motion.at(t), belief, given.y.row(t));
    record(belief.mean, means);
    record(belief.covariance, covariances);
    record(step.whitener, whiteners);
    record(step.innovation, innovations);
    record(step.gain, gains);
    belief.mean.set(step.after.mean);
    belief.covariance.set(step.after.covariance);
  }
  store(belief.mean, last_mean);
  store(belief.covariance, last_covariance);
}
