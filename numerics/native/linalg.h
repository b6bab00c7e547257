// Inverses and Cholesky factors. The twins are in numerics/kernels/lanes.py.
#pragma once
#include "matrix.h"

// The log of a product of positive numbers, with one call of log in place of many.
class LogProduct {
 public:
  void times(double x) {
    const double next = product * x;
    if (next > 1e-200 && next < 1e200)
      product = next;
    else
      logs += log(x);
  }
  double value() const { return logs + log(product); }

 private:
  double product = 1, logs = 0;
};

// Inverts in place and returns log |det|. Neither is finite if the matrix is singular.
double invert(const Matrix& x);

// The sign of the determinant; zero if the matrix is so nearly singular that rounding could sway
// it.
int determinant_sign(const Matrix& x);

// Row operations that make the first `count` columns those of the identity. Only their effect on
// the other columns is kept.
void eliminate(const Matrix& table, int count);

// The X in `matrix X = right`.
Matrix solve_linear(const Matrix& matrix, const Matrix& right);

// Whether the inverse is moderate once rows, then columns, are scaled to a unit maximum.
bool is_regular(const Matrix& matrix, const Matrix& inverse);

// With x = L L', overwrites the symmetric x with L' and sets `inverse` to L^-1. Unless x is
// positive definite, both become NaN and the result is false.
bool factorise(const Matrix& x, const Matrix& inverse);
