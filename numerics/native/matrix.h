// Small dense matrices in scratch memory, written as on paper:
//
//     Matrix covariance = noise + loading * states * loading.t();
//     covariance -= gain.t() * gain;
//
// A Matrix is a handle. `=` makes it refer to other numbers, which die with the innermost Scope;
// `set`, `+=` and `-=` write into those that it has. A vector is a matrix of one row. Shapes are
// checked once, when a kernel reads its operands (call.h), and not again here.
//
// A transpose is free on the left of a product and costs a copy on the right.
#pragma once
#include <math.h>

#include "memory.h"

#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX2__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif

#define UNROLLED _Pragma("GCC unroll 8")

// As many numbers as the processor takes at once.
typedef double Pack __attribute__((vector_size(8 * LANES), may_alias));
typedef int64_t PackBits __attribute__((vector_size(8 * LANES)));

inline Pack absolute(Pack x) { return (Pack)((PackBits)x & INT64_MAX); }

inline double sum_of_lanes(Pack x) {
  double sum = 0;
  for (int lane = 0; lane < LANES; lane++) sum += x[lane];
  return sum;
}

struct Factor;
struct Product;

// Each row is padded with zeros to a whole number of packs.
struct Matrix {
  double* data;
  int rows, columns;
  ptrdiff_t stride;

  double& operator()(int i, int j) const { return data[i * stride + j]; }
  double& operator[](int j) const { return data[j]; }
  Pack* packs(int i) const { return reinterpret_cast<Pack*>(data + i * stride); }
  int packs_per_row() const { return (unsigned(columns) + LANES - 1) / LANES; }

  // These share the matrix's numbers.
  Matrix row(int i) const { return slice(i, 1); }
  Matrix slice(int first, int count, int step = 1) const {
    return {data + first * stride, count, columns, stride * step};
  }
  Factor t() const;

  void set(const Factor& value) const;
  void set(const Product& value) const;
};

// A matrix, perhaps scaled or transposed, that has not been written out.
struct Factor {
  Matrix matrix;
  double scale;
  bool transposed;

  Factor(const Matrix& matrix, double scale = 1, bool transposed = false)
      : matrix(matrix), scale(scale), transposed(transposed) {}
  int rows() const { return transposed ? matrix.columns : matrix.rows; }
  int columns() const { return transposed ? matrix.rows : matrix.columns; }
  operator Matrix() const;
};

// A product that has not been worked out, so that adding it to a matrix takes a single pass.
struct Product {
  Factor left, right;

  operator Matrix() const;
  operator Factor() const { return operator Matrix(); }
};

inline Factor Matrix::t() const { return {*this, 1, true}; }
inline Factor operator*(double scale, const Factor& x) {
  return {x.matrix, scale * x.scale, x.transposed};
}
inline Factor operator-(const Factor& x) { return -1 * x; }
inline Product operator*(const Factor& left, const Factor& right) { return {left, right}; }

Matrix operator+(const Factor& left, const Factor& right);
Matrix operator+(const Factor& left, const Product& right);
void operator+=(const Matrix& sum, const Factor& term);
void operator+=(const Matrix& sum, const Product& term);

inline Product negated(const Product& x) { return -x.left * x.right; }
inline Matrix operator-(const Factor& left, const Factor& right) { return left + -right; }
inline Matrix operator-(const Factor& left, const Product& right) { return left + negated(right); }
inline void operator-=(const Matrix& sum, const Factor& term) { sum += -term; }
inline void operator-=(const Matrix& sum, const Product& term) { sum += negated(term); }

inline void swap(Matrix& a, Matrix& b) {
  const Matrix first = a;
  a = b;
  b = first;
}

// Not initialised, and not padded either: fill it with `set`.
inline Matrix blank(int rows, int columns) {
  const ptrdiff_t stride = (size_t(columns) + LANES - 1) / LANES * LANES;
  return {take<double>(size_t(rows) * stride), rows, columns, stride};
}
Matrix zeros(int rows, int columns);
Matrix identity(int size);
inline Matrix copy(const Matrix& x) { return Factor(x); }

// These change the matrix, and return it.
Matrix fill(const Matrix& x, double value);
Matrix add_identity(const Matrix& x);
Matrix symmetrise(const Matrix& x);

// To and from numbers that lie row after row, with no padding.
Matrix load(const double* numbers, int rows, int columns);
void store(const Matrix& x, double* numbers);

// Copies of blocks, and the reverse.
Matrix columns_of(const Matrix& x, int first, int count);
void place(const Matrix& whole, int first_column, const Matrix& part);
Matrix side_by_side(const Matrix& left, const Matrix& right);
Matrix stacked(const Matrix& upper, const Matrix& lower);

// Positions of rows or columns.
struct Indices {
  const int* at;
  int count;

  int operator[](int i) const { return at[i]; }
};
Matrix pick_rows(const Matrix& x, Indices rows);
Matrix pick_columns(const Matrix& x, Indices columns);
void add_to_rows(const Matrix& whole, Indices rows, const Matrix& part);
void add_to_columns(const Matrix& whole, Indices columns, const Matrix& part);

// NaN in a matrix makes each of these numbers NaN.
double inner(const Matrix& a, const Matrix& b);  // the sum of the products of the entries
double trace(const Matrix& x);
double largest(const Matrix& x);        // absolute entry
double infinity_norm(const Matrix& x);  // the largest absolute row sum, which bounds every root
double one_norm(const Matrix& x);       // that of the transpose
inline bool is_finite(double x) { return __builtin_isfinite(x); }
inline bool is_finite(const Matrix& x) { return is_finite(largest(x)); }
