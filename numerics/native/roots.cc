#include "roots.h"

#include "call.h"
#include "linalg.h"
#include "stein.h"

namespace {

constexpr int STEPS_BETWEEN_CHECKS = 4, MAX_SQUARINGS = 18, POLISHING_STEPS = 3;
constexpr double IDEMPOTENT = 1e-6, SETTLED = 1e-9;
constexpr double CUTS[] = {MARGIN, 1 + 1e-5, 1 + 1e-4}, CLEAR = MARGIN + 1e-8;

// Householder's reflection `I - 2 v v' / v'v` that clears this column below the first row.
void reflect(const Matrix& rows, int column) {
  Scope scope;
  const Matrix v = zeros(1, rows.rows);
  for (int i = 0; i < rows.rows; i++) v[i] = rows(i, column);
  const double size = largest(v);
  if (size < 1e-300) return;
  v.set(1 / size * v);
  v[0] += copysign(sqrt(inner(v, v)), v[0]);
  rows -= v.t() * (2 / inner(v, v) * v * rows);
}

// `3 P^2 - 2 P^3` moves roots near 0 or 1 quadratically closer (McWeeny's iteration).
Matrix purify(const Matrix& projector) {
  const Matrix square = projector * projector;
  return 3 * square - 2 * square * projector;
}

// Newton's step towards commuting with the transition. Each off-diagonal block solves a Stein
// equation in the stationary part of the transition and the inverse of the rest.
Matrix polish(const Matrix& transition, const Matrix& stable) {
  const Matrix trends = identity(stable.rows) - stable;
  const Matrix decay = stable * transition * stable;
  const Matrix undo = solve_linear(stable + trends * transition * trends, trends);
  const Matrix upper = solve_stein(decay, undo, stable * transition * undo);
  const Matrix lower = solve_stein(undo, decay, undo * transition * stable);
  return stable - upper - lower;
}

}  // namespace

Matrix project_out(const Matrix& tall, const Matrix& x) {
  const Matrix table = side_by_side(tall, x);
  for (int k = 0; k < tall.columns; k++) {
    const int first = k / LANES * LANES;  // the packs before it are cleared already
    reflect({&table(k, first), table.rows - k, table.columns - first, table.stride}, k - first);
  }
  return columns_of(table.slice(tall.columns, tall.rows - tall.columns), tall.columns, x.columns);
}

// The inverse-free iteration of Bai, Demmel and Gu (1997). If [U; V] spans the left null space of
// [E; -F], the pencil (U'F, V'E) has the squared roots, and `(F + E)^-1 E` tends to the projector.
Matrix inner_projector(const Factor& first_f, const Factor& first_e) {
  const int size = first_f.rows();
  const Matrix f = first_f, e = first_e, projector = blank(size, size);
  for (int step = 1; step <= MAX_DOUBLINGS; step++) {
    Scope scope;
    const Matrix diagonal = zeros(2 * size, 2 * size);
    place(diagonal, 0, f);
    place(diagonal.slice(size, size), size, e);
    const Matrix squared = project_out(stacked(e, -f), diagonal);
    f.set(columns_of(squared, 0, size));
    e.set(columns_of(squared, size, size));
    if (step % STEPS_BETWEEN_CHECKS) continue;
    projector.set(solve_linear(f + e, e));
    if (infinity_norm(projector - projector * projector) < IDEMPOTENT || !is_finite(f)) break;
  }
  return projector;
}

// Usually the other roots are simple and equal to one, and the powers of the matrix settle on their
// projector. Chained, seasonal or very nearly unit roots take the slower, general way.
Matrix stable_projector(const Matrix& transition) {
  const Matrix power = copy(transition);
  double change = 1;
  for (int step = 0; step < MAX_SQUARINGS && change > SETTLED; step++) {
    Scope scope;
    const Matrix squared = power * power;
    change = largest(squared - power);
    power.set(squared);
  }
  const Matrix stable = identity(power.rows) - purify(purify(power));
  const bool settled = change <= SETTLED && powers_vanish(CLEAR * transition * stable);
  if (settled || !is_finite(transition)) return stable;

  // Roots that lie close together on both sides of the margin cannot be parted there. The cut then
  // moves inward, and they all count as unit roots.
  for (const double cut : CUTS) {
    Scope scope;
    stable.set(inner_projector(cut * transition, identity(power.rows)));
    for (int step = 0; step < POLISHING_STEPS; step++)
      stable.set(polish(transition, purify(purify(stable))));
    const bool is_projector = largest(stable - stable * stable) <= SETTLED * (1 + largest(stable));
    if (is_projector && powers_vanish(CLEAR * transition * stable)) break;
  }
  return stable;
}

KERNEL(stable_projector) {
  Size size;
  call.put(stable_projector(call.matrix(size, size)));
}
