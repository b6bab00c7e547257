// Stein and Lyapunov equations by doubling, and stability by repeated squaring.
// The algorithms and their limits are those of numerics/kernels/stein.py.
#pragma once
#include "matrix.h"

constexpr double MARGIN =
    1 + 1e-6;  // roots between 1 / MARGIN and MARGIN in modulus are unit roots
constexpr int MAX_DOUBLINGS = 40;

// Whether all roots are inside the unit circle. A power with a norm under one proves it.
bool powers_vanish(const Factor& x);

// The X in `X - A X B = C`, given that the spectral radii of A and B multiply to under one.
Matrix solve_stein(const Factor& a, const Factor& b, const Factor& c);

// The X in `X - A X A' = C`, which means nothing unless `stationary`.
class Lyapunov {
 public:
  Lyapunov(const Matrix& a, const Matrix& c);

  // The solution for another C.
  Matrix push_forward(const Matrix& c) const;

  // From the gradient in X to that in C: the L in `L - A' L A = gradient`. If X and L are
  // symmetric, the gradient in A is `2 L A X`.
  Matrix pull_back(const Matrix& gradient) const;

  Matrix solution;
  bool stationary;

 private:
  Matrix transposed_powers[MAX_DOUBLINGS];
  int steps = 0;
};
