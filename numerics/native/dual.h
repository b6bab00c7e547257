// Matrices that carry their derivatives along several directions: forward differentiation, one
// matrix operation at a time (Giles, 2008, "Collected matrix derivative results").
//
// A kernel that is written in Duals gives its value and its forward derivative from one text. Its
// Python side is numerics/kernels/dual.py. A Dual is never changed once it is made.
#pragma once
#include "call.h"

struct Dual {
  Matrix value;
  const Matrix* changes = nullptr;
  int directions = 0;  // none for a constant

  explicit Dual(const Matrix& constant) : value(constant) {}
  int rows() const { return value.rows; }
  int columns() const { return value.columns; }
  Matrix change(int d) const { return directions ? changes[d] : zeros(rows(), columns()); }
  Dual t() const;
};

// The value whose change along direction d is `change(d)`, unless all its sources are constant.
template <class Change, class... Sources>
Dual derived(const Matrix& value, Change change, const Sources&... sources) {
  Dual result(value);
  ((result.directions = sources.directions ? sources.directions : result.directions), ...);
  Matrix* changes = take<Matrix>(result.directions);
  for (int d = 0; d < result.directions; d++) changes[d] = change(d);
  result.changes = changes;
  return result;
}

// A linear function of matrices is its own derivative.
template <class Function, class... Duals>
Dual linear(Function function, const Duals&... x) {
  return derived(function(x.value...), [&](int d) { return function(x.change(d)...); }, x...);
}

Dual operator+(const Dual& a, const Dual& b);
Dual operator-(const Dual& a, const Dual& b);
Dual operator*(const Dual& a, const Dual& b);
Dual scaled(const Dual& x, const Dual& number);  // a number is a matrix of one entry
Dual symmetric_part(const Dual& x);

struct Range {
  int first, count;
};
Dual block(const Dual& x, Range rows, Range columns);
Dual rows_of(const Dual& x, Range rows);
Dual side_by_side(const Dual& left, const Dual& right);
Dual stacked(const Dual& upper, const Dual& lower);

// The lower triangle, with half the diagonal.
Matrix lower_half(const Matrix& x);

// The lower triangular L in `x = L L'`, and its inverse; NaN unless x is positive definite.
struct Cholesky {
  Dual lower, inverse;
};
Cholesky cholesky(const Dual& x);

// The inverse; not finite if the matrix is singular.
Dual inverse(const Dual& x);

// Each operand is followed by its changes, and so is each result. Their first axis is the
// direction, and has length zero for an operand that is constant.
class DualCall {
 public:
  explicit DualCall(Call& call) : call(call) {}

  Dual matrix(const Size& rows, const Size& columns);
  Dual vector(const Size& length);
  Dual number();

  void put(const Dual& x);
  void put_vector(const Dual& x);
  void put_number(const Dual& x);

 private:
  Dual with_changes(const Matrix& value, const double* numbers, int count);
  void store_changes(const Dual& x, double* numbers) const;

  Call& call;
  int directions = 0;
};
