#include "dual.h"

#include "linalg.h"

Dual Dual::t() const {
  return linear([](const Matrix& x) -> Matrix { return x.t(); }, *this);
}

Dual operator+(const Dual& a, const Dual& b) {
  return linear([](const Matrix& x, const Matrix& y) { return x + y; }, a, b);
}

Dual operator-(const Dual& a, const Dual& b) {
  return linear([](const Matrix& x, const Matrix& y) { return x - y; }, a, b);
}

Dual operator*(const Dual& a, const Dual& b) {
  const auto change = [&](int d) -> Matrix {
    if (!a.directions) return a.value * b.changes[d];
    const Matrix sum = a.changes[d] * b.value;
    if (b.directions) sum += a.value * b.changes[d];
    return sum;
  };
  return derived(a.value * b.value, change, a, b);
}

Dual scaled(const Dual& x, const Dual& number) {
  const double scale = number.value[0];
  const auto change = [&](int d) { return scale * x.change(d) + number.change(d)[0] * x.value; };
  return derived(scale * x.value, change, x, number);
}

Dual symmetric_part(const Dual& x) {
  return linear([](const Matrix& x) { return symmetrise(copy(x)); }, x);
}

Dual block(const Dual& x, Range rows, Range columns) {
  const auto cut = [&](const Matrix& x) {
    return columns_of(x.slice(rows.first, rows.count), columns.first, columns.count);
  };
  return linear(cut, x);
}

Dual rows_of(const Dual& x, Range rows) {
  return linear([&](const Matrix& x) { return x.slice(rows.first, rows.count); }, x);
}

Dual side_by_side(const Dual& left, const Dual& right) {
  return linear([](const Matrix& x, const Matrix& y) { return side_by_side(x, y); }, left, right);
}

Dual stacked(const Dual& upper, const Dual& lower) {
  return linear([](const Matrix& x, const Matrix& y) { return stacked(x, y); }, upper, lower);
}

Matrix lower_half(const Matrix& x) {
  const Matrix half = zeros(x.rows, x.columns);
  for (int i = 0; i < x.rows; i++) {
    for (int j = 0; j < i; j++) half(i, j) = x(i, j);
    half(i, i) = x(i, i) / 2;
  }
  return half;
}

// dL = L T, where T is the lower half of L^-1 dX L^-T (Murray, 2016).
Cholesky cholesky(const Dual& x) {
  const Matrix upper = symmetrise(copy(x.value)), inverse = blank(x.rows(), x.rows());
  factorise(upper, inverse);
  const Matrix lower = upper.t();
  const auto relative_change = [&](int d) {
    return lower_half(symmetrise(inverse * x.changes[d] * inverse.t()));
  };
  const Matrix* relative = derived(lower, relative_change, x).changes;
  return {derived(
              lower, [&](int d) -> Matrix { return lower * relative[d]; }, x),
          derived(inverse, [&](int d) -> Matrix { return -relative[d] * inverse; }, x)};
}

Dual inverse(const Dual& x) {
  const Matrix result = copy(x.value);
  invert(result);
  return derived(result, [&](int d) -> Matrix { return -result * x.changes[d] * result; }, x);
}

Dual DualCall::matrix(const Size& rows, const Size& columns) {
  Size count;
  const Matrix value = call.matrix(rows, columns);
  const double* numbers = call.reals(count, rows, columns);
  return with_changes(value, numbers, count);
}

Dual DualCall::vector(const Size& length) {
  Size count;
  const Matrix value = call.vector(length);
  const double* numbers = call.reals(count, length);
  return with_changes(value, numbers, count);
}

Dual DualCall::number() {
  Size count;
  const Matrix value = load(call.reals(), 1, 1);
  const double* numbers = call.reals(count);
  return with_changes(value, numbers, count);
}

Dual DualCall::with_changes(const Matrix& value, const double* numbers, int count) {
  require(!count || !directions || count == directions, "the operands differ in their directions");
  if (count) directions = count;
  Dual result(value);
  Matrix* changes = take<Matrix>(count);
  for (ptrdiff_t d = 0; d < count; d++)
    changes[d] = load(numbers + d * value.rows * value.columns, value.rows, value.columns);
  result.changes = changes;
  result.directions = count;
  return result;
}

void DualCall::put(const Dual& x) {
  call.put(x.value);
  store_changes(x, call.result(directions, x.rows(), x.columns()));
}

void DualCall::put_vector(const Dual& x) {
  call.put_vector(x.value);
  store_changes(x, call.result(directions, x.columns()));
}

void DualCall::put_number(const Dual& x) {
  call.put_number(x.value[0]);
  store_changes(x, call.result(directions));
}

void DualCall::store_changes(const Dual& x, double* numbers) const {
  for (ptrdiff_t d = 0; d < directions; d++)
    store(x.change(d), numbers + d * x.rows() * x.columns());
}
