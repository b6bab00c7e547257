// `X = sum A^j C B^j`. The step `X += A X B; A = A A; B = B B` doubles the number of terms
// (Smith, 1968).
#include "stein.h"

#include "call.h"

namespace {

constexpr double NEGLIGIBLE = 1e-17, DIVERGED = 1e100;

}  // namespace

bool powers_vanish(const Factor& x) {
  Scope scope;
  // Columns are quicker to sum than rows, so the powers are those of the transpose.
  Matrix power = Factor(x.matrix, x.scale, !x.transposed), spare = blank(x.rows(), x.rows());
  double norm = one_norm(power);
  for (int step = 0; step < MAX_DOUBLINGS && norm >= 0.5 && norm < DIVERGED; step++) {
    spare.set(power * power);
    swap(power, spare);
    norm = one_norm(power);
  }
  return norm < 0.5;
}

Matrix solve_stein(const Factor& a, const Factor& b, const Factor& c) {
  const Matrix x = c;
  Scope scope;
  const Matrix left = a, right = b;
  for (int step = 0; step < MAX_DOUBLINGS && largest(left) * largest(right) > NEGLIGIBLE; step++) {
    Scope each_step;
    x += left * x * right;
    left.set(left * left);
    right.set(right * right);
  }
  const double rest = largest(left) * largest(right);
  if (rest != rest) fill(x, rest);  // NaN ends the sum, and leaves it without meaning
  return x;
}

Lyapunov::Lyapunov(const Matrix& a, const Matrix& c) : solution(copy(c)) {
  const Matrix spare = blank(c.rows, c.columns);
  Matrix power = a.t();
  double norm = one_norm(power);
  double margin = MARGIN;  // raised to the same power as A, it diverges within 28 steps
  while (margin < DIVERGED && norm < DIVERGED) {
    const bool terms_matter = norm * norm > NEGLIGIBLE;
    const bool stability_unproven = norm * margin >= 0.5;
    if (!terms_matter && !stability_unproven) break;
    spare.set(solution * power);
    solution += power.t() * spare;
    transposed_powers[steps++] = power;
    power = power * power;
    norm = one_norm(power);
    margin *= margin;
  }
  stationary = norm * margin < 0.5;
}

Matrix Lyapunov::push_forward(const Matrix& c) const {
  const Matrix sum = copy(c);
  for (int step = 0; step < steps; step++) {
    Scope scope;
    sum += transposed_powers[step].t() * sum * transposed_powers[step];
  }
  return sum;
}

Matrix Lyapunov::pull_back(const Matrix& gradient) const {
  const Matrix sum = copy(gradient);
  for (int step = 0; step < steps; step++) {
    Scope scope;
    sum += transposed_powers[step] * sum * transposed_powers[step].t();
  }
  return sum;
}

KERNEL(powers_vanish) {
  Size size;
  call.put_flag(powers_vanish(call.matrix(size, size)));
}

KERNEL(stein) {
  Size rows, columns;
  const Matrix a = call.matrix(rows, rows);
  const Matrix b = call.matrix(columns, columns);
  const Matrix c = call.matrix(rows, columns);
  call.put(solve_stein(a, b, c));
}

KERNEL(lyapunov) {
  Size size;
  const Matrix a = call.matrix(size, size);
  const Matrix c = call.matrix(size, size);
  const Lyapunov equation(a, c);
  call.put(equation.solution);
  call.put_flag(equation.stationary);
}
