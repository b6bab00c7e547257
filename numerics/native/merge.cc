#include "merge.h"

#include "linalg.h"

namespace {

// As in numerics/filter/merge.py.
constexpr double LARGEST_SHRINKAGE = 100, LARGEST_LEVERAGE = 1e5;

// The first and the second of each pair of rows.
Matrix firsts(const Matrix& rows) { return rows.slice(0, rows.rows / 2, 2); }
Matrix seconds(const Matrix& rows) { return rows.slice(1, rows.rows / 2, 2); }

}  // namespace

// With `Cw = L^-1 C` and `u = L^-1 y`, a stretch of one quarter has
//
//     J = A - K'Cw,    G = Cw'Cw,    H = after - P,    b = K'u,    h = Cw'u.
Merge::Merge(const Joint& joint, const Update& first, const Matrix& y)
    : joint(joint),
      first(first),
      loading(first.whitener * joint.c),
      whitened(y * first.whitener.t()) {
  const Matrix j = joint.a - first.gain.t() * loading;
  const Matrix h = first.after.covariance - first.before.covariance;
  levels[0] = {j, loading.t() * loading, h, j.t(), whitened * first.gain, whitened * loading};

  LogProduct precision;
  for (int i = 0; i < y.columns; i++) precision.times(first.whitener(i, i));
  const double constant = precision.value() - y.columns * LOG_TWO_PI / 2;
  log_density = y.rows * constant - inner(whitened, whitened) / 2;

  while (levels[depth].shift.rows > MOST_UNPAIRED) pair_up(depth++);
  const Matrix excess = filter_remainders();

  // The forecast covariance after the last quarter, in units of the first quarter's.
  const Matrix inverse = blank(y.columns, y.columns);
  factorise(add_identity(loading * excess * loading.t()), inverse);
  const double shrinkage = inner(inverse, inverse) / y.columns;
  is_accurate =
      shrinkage <= LARGEST_SHRINKAGE && leverage <= LARGEST_LEVERAGE && is_finite(log_density);
}

// One junction for each row of b1. With the news `g = h - G b1`, each adds to the log density
// `((h + g)'b1 + g'W H1 g - ln |I + H1 G|) / 2`.
Merge::Junction Merge::join(const Belief& left, const Matrix& information, const Matrix& score) {
  const auto& [shift, excess] = left;
  const Matrix weight = add_identity(excess * information);
  const double log_determinant = invert(weight);
  const Matrix variance = weight * excess;
  leverage = fmax(leverage, leverage_of(variance, information));
  const Matrix news = score - shift * information;
  const Matrix mean = shift + news * variance.t();
  log_density += (inner(score, shift) + inner(news, mean) - shift.rows * log_determinant) / 2;
  return {weight, variance, news, mean};
}

// A pair has `J W J`, `G + J'W'G J` and `H + J W H J'` for J, G and H. With the junction's news g,
// its b is `J (b1 + W H g) + b2` and its h is `h1 + J'W'g`.
void Merge::pair_up(int level) {
  const auto& [j, g, h, j_t, shift, score] = levels[level];
  const Junction& junction = junctions[level] = join({firsts(shift), h}, g, seconds(score));
  const Matrix passage = junction.weight * j;
  Level& pairs = levels[level + 1];
  pairs.j = j * passage;
  pairs.g = symmetrise(g + passage.t() * (g * j));
  pairs.h = symmetrise(h + j * junction.variance * j_t);
  pairs.j_t = pairs.j.t();
  pairs.shift = seconds(shift) + junction.mean * j_t;
  pairs.score = firsts(score) + junction.news * passage;
}

// What was not paired is filtered in the order of time: the longest stretches, then the odd ones.
// The belief's covariance is its excess over the reference, and the last one is returned.
Matrix Merge::filter_remainders() {
  const int size = joint.a.rows;
  Belief belief = {first.before.mean, zeros(size, size)};
  for (int level = depth; level >= 0; level--) {
    const auto& [j, g, h, j_t, shift, score] = levels[level];
    for (int index = level == depth ? 0 : shift.rows / 2 * 2; index < shift.rows; index++) {
      const Junction junction = join(belief, g, score.row(index));
      belief.mean = shift.row(index) + junction.mean * j_t;
      belief.covariance = symmetrise(h + j * junction.variance * j_t);
      remainders[remainder_count++] = {level, index, junction};
    }
  }
  return belief.covariance;
}

// A remainder's ends, from q and its spread S after it. Those become the ones before it:
// `W'(news + J'q)` and `(W'J'S J - G) W`.
Merge::Ends Merge::unabsorb(const Remainder& remainder, Belief& later) const {
  const Level& stretch = levels[remainder.level];
  const auto& [weight, variance, news, mean] = remainder.junction;
  const auto [q, s] = later;
  const Matrix pulled = q * stretch.j, s_j = s * stretch.j, pulled_spread = stretch.j_t * s_j;
  later.mean = (news + pulled) * weight;
  later.covariance = symmetrise((-stretch.g + weight.t() * pulled_spread) * weight);
  const Matrix entry = variance + variance * pulled_spread * variance;
  return {mean + pulled * variance.t(), q, entry, variance.t() * s_j.t(), s};
}

// From the ends of the next level's stretches to those of their halves. The first half keeps the
// whole's a, and the second its q. Where they meet,
//
//     q1 = W'(news + J'q) - (G W J) a,    a2 = b1 + W H (news + J'q) + W J a.
Merge::Ends Merge::halve(int level, const Ends& whole) const {
  const auto& [j, g, h, j_t, shift, score] = levels[level];
  const auto& [weight, variance, news, mean] = junctions[level];
  const int pairs = news.rows, size = j.rows;
  const Ends halves = {zeros(shift.rows, size), zeros(shift.rows, size), copy(whole.entry),
                       blank(size, size), copy(whole.exit)};
  Scope scope;
  // How q1 and a2 respond to the whole's a and q, transposed.
  const Matrix a2_on_a = j_t * weight.t(), a2_on_q = j * variance;
  const Matrix q1_on_a = -a2_on_a * g, q1_on_q = j * weight;
  firsts(halves.mean).set(whole.mean);
  seconds(halves.mean).set(mean + whole.mean * a2_on_a + whole.slope * a2_on_q);
  firsts(halves.slope).set(news * weight + whole.mean * q1_on_a + whole.slope * q1_on_q);
  seconds(halves.slope).set(whole.slope);

  const Matrix mixed_t = whole.mixed.t();
  const Matrix q1_with_a = q1_on_a.t() * whole.entry + q1_on_q.t() * mixed_t;
  const Matrix q1_with_q = q1_on_a.t() * whole.mixed + q1_on_q.t() * whole.exit;
  const Matrix a2_with_a = a2_on_a.t() * whole.entry + a2_on_q.t() * mixed_t;
  const Matrix a2_with_q = a2_on_a.t() * whole.mixed + a2_on_q.t() * whole.exit;
  halves.entry += pairs * variance + a2_with_a * a2_on_a + a2_with_q * a2_on_q;
  halves.exit += -pairs * g * weight + q1_with_a * q1_on_a + q1_with_q * q1_on_q;
  halves.mixed.set(q1_with_a.t() + a2_with_q);
  symmetrise(halves.entry);
  symmetrise(halves.exit);
  return halves;
}

// The reference covariance is arbitrary, so it is held fixed.
void Merge::pull_back(const Joint& in_joint, const Belief& in_belief, const Matrix& in_y) const {
  Scope scope;
  const int size = joint.a.rows, longest = levels[depth].shift.rows;
  Ends* unpaired = take<Ends>(remainder_count);
  Belief later = {zeros(1, size), zeros(size, size)};
  for (int r = remainder_count - 1; r >= 0; r--) unpaired[r] = unabsorb(remainders[r], later);
  in_belief.mean.set(later.mean);
  in_belief.covariance.set(later.covariance + later.mean.t() * later.mean);

  // Halve the longest stretches down to single quarters. Each remainder rejoins at its level.
  Ends ends = {zeros(longest, size), zeros(longest, size), zeros(size, size), zeros(size, size),
               zeros(size, size)};
  for (int level = depth, r = 0; level >= 0; level--) {
    if (level < depth) ends = halve(level, ends);
    for (; r < remainder_count && remainders[r].level == level; r++) {
      ends.mean.row(remainders[r].index).set(unpaired[r].mean);
      ends.slope.row(remainders[r].index).set(unpaired[r].slope);
      ends.entry += unpaired[r].entry;
      ends.mixed += unpaired[r].mixed;
      ends.exit += unpaired[r].exit;
    }
  }

  // A quarter's gradient in the mean of y is its weighted data, plus a response to its a and q.
  const Matrix& whitener = first.whitener;
  const Matrix on_a = -loading.t() * whitener, on_q = -first.gain.t() * whitener;
  const Matrix weights = whitened * whitener + ends.mean * on_a + ends.slope * on_q;
  const Matrix mixed_t = ends.mixed.t();
  const Matrix with_a = on_a.t() * ends.entry + on_q.t() * mixed_t;
  const Matrix with_q = on_a.t() * ends.mixed + on_q.t() * ends.exit;
  const auto& [in_c, in_a, yy, ys, ss, unused_c, unused_a] = in_joint;
  yy.set(weights.t() * weights - in_y.rows * whitener.t() * whitener + with_a * on_a +
         with_q * on_q);
  ys.set(with_q + weights.t() * ends.slope);
  ss.set(ends.exit + ends.slope.t() * ends.slope);

  const Matrix cp = joint.c * first.before.covariance, ap = joint.a * first.before.covariance;
  in_c.set(with_a + weights.t() * ends.mean + yy * cp + ys * ap);
  in_a.set(mixed_t + ends.slope.t() * ends.mean + ys.t() * cp + ss * ap);
  in_y.set(-weights);
}
