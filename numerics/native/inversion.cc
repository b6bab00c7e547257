#include "inversion.h"

#include "linalg.h"

namespace {

constexpr double LARGEST_LEVERAGE = 1e4;  // the density loses about its logarithm in digits

Matrix reversed(const Matrix& rows) { return rows.slice(rows.rows - 1, rows.rows, -1); }

// `x(t) += x(t-1) M` for each row in turn, given M, M^2, M^4 and so on. The odd rows follow the
// same rule with M^2, so a few tall products do the work of many flat ones (Brent and Kung, 1982).
void accumulate(const Matrix& rows, const Matrix* powers) {
  if (rows.rows < 2) return;
  const int pairs = rows.rows / 2, rest = (rows.rows - 1) / 2;
  const Matrix odd = rows.slice(1, pairs, 2);
  odd += rows.slice(0, pairs, 2) * *powers;
  accumulate(odd, powers + 1);
  if (rest) rows.slice(2, rest, 2) += odd.slice(0, rest) * *powers;
}

}  // namespace

// With `Cw = L^-1 C`, `K = L^-1 Sys` and `u = L^-1 y`, the shocks are `e = u - Cw s(-1)` and the
// states `s = J s(-1) + K'u`, where `J = A - K'Cw`. An error x in the mean on entry takes
// `Cw J^t x` from the shocks t quarters later, and so adds `h'x - x'G x / 2` to the log density:
//
//     h = sum of J'^t Cw' e(t),    G = sum of J'^t Cw'Cw J^t.
//
// Over x with covariance P that comes to `(h'V h - ln |I + P G|) / 2`, for `V = (I + P G)^-1 P`.
Inversion::Inversion(const Joint& joint, const Belief& start, const Matrix& y)
    : whitener(blank(y.columns, y.columns)) {
  if (!factorise(copy(joint.yy), whitener)) return;
  loading = whitener * joint.c;
  gain = whitener * joint.ys;
  whitened = y * whitener.t();
  powers[0] = joint.a - gain.t() * loading;
  const Matrix g = sum_information(), &p = start.covariance;
  if (!(leverage_of(p, g) < LARGEST_LEVERAGE)) return;

  const Matrix shocks = path_from(start.mean).shocks, scores = shocks * loading;
  accumulate(reversed(scores), powers);
  const Matrix h = scores.row(0), weight = add_identity(p * g);
  const double log_determinant = invert(weight);
  variance = symmetrise(weight * p);
  curvature = g * weight;
  const Matrix revision = h * variance;
  smoothed = start.mean + revision;

  LogProduct precision;
  for (int i = 0; i < y.columns; i++) precision.times(whitener(i, i));
  const double constant = precision.value() - y.columns * LOG_TWO_PI / 2;
  const double squares = inner(shocks, shocks) - inner(h, revision);
  log_density = y.rows * constant - (squares + log_determinant) / 2;
  is_accurate = is_finite(log_density);
}

Inversion::Path Inversion::path_from(const Matrix& mean) const {
  const int later = whitened.rows - 1;
  const Matrix states = blank(whitened.rows, mean.columns);
  states.row(0).set(mean);
  states.slice(1, later).set(whitened.slice(0, later) * gain);
  accumulate(states, transposed_powers);
  return {states, whitened - states * loading.t()};
}

// A stretch with J and G1, followed by one with G2, has `G1 + J'G2 J`. The sample is one stretch
// for each binary digit of its length, the longest first.
Matrix Inversion::sum_information() {
  information[0] = loading.t() * loading;
  Matrix total = {};
  for (;; depth++) {
    const Matrix &j = powers[depth], &g = information[depth];
    transposed_powers[depth] = j.t();
    shorter[depth] = total;
    if (has_stretch(depth)) total = total.data ? g + j.t() * (total * j) : g;
    if (whitened.rows >> depth == 1) return symmetrise(copy(total));
    information[depth + 1] = g + j.t() * (g * j);
    powers[depth + 1] = j * j;
  }
}

// It retraces `sum_information`. Each stretch is entered with the covariance that V has by then.
Inversion::Spread Inversion::spread() const {
  const int size = variance.rows;
  const Matrix entering = copy(variance), in_j = zeros(size, size), in_g = zeros(size, size);
  for (int level = depth; level >= 0; level--) {
    Scope scope;
    const Matrix &j = powers[level], &j_t = transposed_powers[level];
    if (level < depth) {
      const Matrix moved = j * in_g;
      in_j.set(j_t * in_j + in_j * j_t);
      in_j += information[level] * moved;
      in_g += moved * j_t;
    }
    if (!has_stretch(level)) continue;
    in_g += entering;
    if (!shorter[level].data) continue;
    const Matrix moved = j * entering;
    in_j += shorter[level] * moved;
    entering.set(moved * j_t);
  }
  return {in_j, in_g};
}

// The squares are least at the smoothed mean on entry, so that mean may be held fixed. On its path,
// let x be a quarter's states on entry, q the gradient in those on exit, and `o = L^-T e`. With M
// and U from `spread`, the raw gain `R = L^-T K` and `Z = L^-T Cw`, sums over the quarters give
//
//     in A:  q x' - M,           in C:  o x' - Z U - R (in A),           in y:  R q - o,
//     Wys = o q' + Z M',         Wyy = o o' - L^-T L^-1 + Z U Z' - Wys R' - R Wys'.
void Inversion::pull_back(const Joint& in_joint, const Belief& in_start, const Matrix& in_y) const {
  Scope scope;
  const int quarters = whitened.rows;
  const auto [states, shocks] = path_from(smoothed);
  const Matrix slopes = blank(quarters + 1, states.columns);
  const Matrix on_entry = slopes.slice(0, quarters), on_exit = slopes.slice(1, quarters);
  on_entry.set(shocks * loading);
  fill(slopes.row(quarters), 0);
  accumulate(reversed(on_entry), powers);
  in_start.mean.set(slopes.row(0));
  in_start.covariance.set(symmetrise(-curvature + in_start.mean.t() * in_start.mean));

  const auto [m, u] = spread();
  const Matrix weights = shocks * whitener, raw_gain = whitener.t() * gain,
               raw_gain_t = raw_gain.t();
  const Matrix z = whitener.t() * loading, z_u = z * u;
  const auto& [in_c, in_a, yy, ys, ss, unused_c, unused_a] = in_joint;
  in_a.set(-m + on_exit.t() * states);
  in_c.set(weights.t() * states - z_u - raw_gain * in_a);
  in_y.set(-weights + on_exit * raw_gain_t);
  ys.set(weights.t() * on_exit + z * m.t());
  yy.set(weights.t() * weights - quarters * whitener.t() * whitener + z_u * z.t());
  yy -= 2 * ys * raw_gain_t;
  symmetrise(yy);
  fill(ss, 0);
}
