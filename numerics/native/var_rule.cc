// The model's rule in terms of the observables. The twin is `ObservedRule` in
// models/targets/dsge_var/restriction.py, and substitution.py beside it explains the method.
#include "dual.h"

namespace {

constexpr double ROUNDING = 1e-9;

int nonzeros(const Matrix& row) {
  int count = 0;
  for (int j = 0; j < row.columns; j++) count += row[j] != 0;
  return count;
}

// The entries at these positions of a row; -1 stands for a zero.
void gather(const Matrix& to, const Matrix& from, const int* positions) {
  for (int j = 0; j < to.columns; j++) to[j] = positions[j] < 0 ? 0 : from[positions[j]];
}

Dual pick_columns(const Dual& x, Indices columns) {
  return linear([&](const Matrix& x) { return pick_columns(x, columns); }, x);
}

// Whether the unobserved terms of `weights * matrix` have cancelled, as far as rounding can tell.
bool have_cancelled(const Matrix& weights, const Matrix& matrix, Indices unobserved) {
  const Matrix total = weights * matrix, sizes = zeros(1, matrix.columns);
  for (int i = 0; i < matrix.rows; i++)
    for (int j = 0; j < matrix.columns; j++) sizes[j] += fabs(weights[i] * matrix(i, j));
  return largest(pick_columns(total, unobserved)) <= ROUNDING * largest(sizes);
}

}  // namespace

// The first of the rows is the rule's own equation, and multiples of the others are added to it.
KERNEL(var_observed_rule) {
  Size equations, variables, shocks, rows, terms, pivot_count, unobserved_count, width;
  DualCall dual(call);
  const Dual lagged = dual.matrix(equations, variables);
  const Dual current = dual.matrix(equations, variables);
  const Dual led = dual.matrix(equations, variables);
  const Dual shock = dual.matrix(equations, shocks);
  const Indices equation = call.indices(rows, equations);
  const int* cells = call.integers(rows, terms);  // in the row's [current, shock, lagged]
  const Indices pivots = call.indices(pivot_count, terms);
  const Indices unobserved = call.indices(unobserved_count, terms);
  const int* in_z = call.integers(width);  // the term in each column of z
  const int size = call.integer(1, width);
  const int instrument = call.integer(0, size - 1);
  require(rows == 1 + pivot_count, "each row but the rule's own needs a pivot");
  for (ptrdiff_t i = 0; i < ptrdiff_t(rows) * terms; i++)
    require(cells[i] < 2 * variables + shocks, "a term lies outside the equations");
  for (int j = 0; j < width; j++) require(in_z[j] < terms, "an observable is not among the terms");

  const auto coefficients = [&](const Matrix& current, const Matrix& shock, const Matrix& lagged) {
    const Matrix matrix = zeros(rows, terms);
    for (int i = 0; i < rows; i++) {
      const int e = equation[i];
      const Matrix all = side_by_side(side_by_side(current.row(e), shock.row(e)), lagged.row(e));
      gather(matrix.row(i), all, cells + ptrdiff_t(i) * terms);
    }
    return matrix;
  };
  const Dual matrix = linear(coefficients, current, shock, lagged);
  const Dual own = rows_of(matrix, {0, 1}), others = rows_of(matrix, {1, pivot_count});
  const Dual multiples = pick_columns(own, pivots) * inverse(pick_columns(others, pivots));
  const Dual total = own - multiples * others;

  // A coefficient that was left out as zero may not be zero now.
  bool exact =
      have_cancelled(side_by_side(identity(1), -multiples.value), matrix.value, unobserved);
  for (int i = 0; i < rows; i++) {
    const int e = equation[i];
    const int count = nonzeros(lagged.value.row(e)) + nonzeros(current.value.row(e)) +
                      nonzeros(led.value.row(e)) + nonzeros(shock.value.row(e));
    exact = exact && count == nonzeros(matrix.value.row(i));
  }

  const auto arrange = [&](const Matrix& total) {
    const Matrix form = zeros(1, width);
    gather(form, total, in_z);
    return form;
  };
  const int k = width - size;
  const Dual form = linear(arrange, total);
  const Dual unit = inverse(block(form, {0, 1}, {k + instrument, 1}));
  const Dual rule = exact ? unit * form : Dual(fill(blank(1, width), NAN));
  dual.put_vector(Dual(zeros(1, k)) - block(rule, {0, 1}, {0, k}));
  dual.put_vector(block(rule, {0, 1}, {k, size}));
}
