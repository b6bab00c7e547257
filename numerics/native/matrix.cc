#include "matrix.h"

#include <string.h>

#define UNROLLED _Pragma("GCC unroll 8")

namespace {

inline int smaller(int a, int b) { return a < b ? a : b; }

// Transposing: a square of LANES by LANES is turned in registers, in log2(LANES) rounds.

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, PackBits{__VA_ARGS__})
#endif

// Rows that lie `gap` apart exchange the off-diagonal blocks of that size.
template <int gap, int... lane>
inline void exchange_blocks(Pack (&square)[LANES]) {
  UNROLLED for (int i = 0; i < LANES; i++) {
    if (i & gap) continue;
    const Pack upper = square[i], lower = square[i + gap];
    square[i] = SHUFFLE(upper, lower, (lane & gap ? LANES + lane - gap : lane)...);
    square[i + gap] = SHUFFLE(upper, lower, (lane & gap ? LANES + lane : lane + gap)...);
  }
  if constexpr (gap > 1) exchange_blocks<gap / 2, lane...>(square);
}

template <int... lane>
inline void turn(Pack (&square)[LANES]) {
  if constexpr (sizeof...(lane) < LANES)
    turn<lane..., sizeof...(lane)>(square);
  else
    exchange_blocks<LANES / 2, lane...>(square);
}

void write_transpose(const Matrix to, const Matrix from, double scale) {
  for (int i = 0; i < from.rows; i += LANES)
    for (int j = 0; j < from.columns; j += LANES) {
      Pack square[LANES];
      UNROLLED for (int k = 0; k < LANES; k++) {
        square[k] = i + k < from.rows ? from.packs(i + k)[j / LANES] : Pack{};
      }
      turn(square);
      UNROLLED for (int k = 0; k < LANES; k++) {
        if (j + k < to.rows) to.packs(j + k)[i / LANES] = scale * square[k];
      }
    }
}

// The factor's numbers row by row, without its scale.
inline Matrix in_rows(const Factor& x) { return x.transposed ? Matrix(x.matrix.t()) : x.matrix; }

// Multiplying: a tile of the result stays in registers while the inner index runs.

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int TILE_ROWS = 6, TILE_PACKS = 4;  // of 32 registers
#else
constexpr int TILE_ROWS = 4, TILE_PACKS = 3;  // of 16
#endif
// Large products go by blocks, so that the factors' parts stay in the first two caches.
constexpr int BLOCK_DEPTH = 128, BLOCK_ROWS = 240;

// result = base + scale * left * right, where `left` is read one number at a time.
struct Multiplication {
  Matrix result, base, right;
  const double* left;
  ptrdiff_t down, across;
  double scale;
};

template <int rows, int packs>
void multiply_tile(const Multiplication& job, int first_row, int first_pack) {
  Pack sum[rows][packs] = {};
  const ptrdiff_t down = job.down, across = job.across, stride = job.right.stride;
  const double* left = job.left + first_row * down;
  const double* right = job.right.data + first_pack * LANES;
  for (ptrdiff_t k = 0, depth = job.right.rows; k < depth; k++) {
    const Pack* row = reinterpret_cast<const Pack*>(right + k * stride);
    UNROLLED for (int i = 0; i < rows; i++) {
      UNROLLED for (int p = 0; p < packs; p++) sum[i][p] += left[k * across + i * down] * row[p];
    }
  }

  const Matrix result = job.result, base = job.base;
  const double scale = job.scale;
  UNROLLED for (int i = 0; i < rows; i++) {
    UNROLLED for (int p = 0; p < packs; p++) {
      const Pack start = base.data ? base.packs(first_row + i)[first_pack + p] : Pack{};
      result.packs(first_row + i)[first_pack + p] = start + scale * sum[i][p];
    }
  }
}

// Tiles of the largest height that fits, from the first of these rows to the last.
template <int packs, int rows = TILE_ROWS>
inline void multiply_strip(const Multiplication& job, int row, int end, int first_pack) {
  for (; end - row >= rows; row += rows) multiply_tile<rows, packs>(job, row, first_pack);
  if constexpr (rows > 1)
    if (row < end) multiply_strip<packs, rows - 1>(job, row, end, first_pack);
}

template <int packs = TILE_PACKS>
inline void multiply_rows(const Multiplication& job, int row, int end, int pack = 0) {
  const int width = job.result.packs_per_row();
  for (; width - pack >= packs; pack += packs) multiply_strip<packs>(job, row, end, pack);
  if constexpr (packs > 1)
    if (pack < width) multiply_rows<packs - 1>(job, row, end, pack);
}

// result = base + term. A base with no data counts as zero, and the base may be the result.
void multiply(const Matrix& result, const Matrix& base, const Product& term) {
  const Matrix& left = term.left.matrix;
  const Matrix right = in_rows(term.right);
  const ptrdiff_t down = term.left.transposed ? 1 : left.stride;
  const ptrdiff_t across = term.left.transposed ? left.stride : 1;
  const double scale = term.left.scale * term.right.scale;

  Multiplication job = {result, base, right, left.data, down, across, scale};
  for (int k = 0; k == 0 || k < right.rows; k += BLOCK_DEPTH) {
    job.left = left.data + k * across;
    job.right = right.slice(k, smaller(BLOCK_DEPTH, right.rows - k));
    for (int row = 0; row < result.rows; row += BLOCK_ROWS)
      multiply_rows(job, row, smaller(row + BLOCK_ROWS, result.rows));
    job.base = result;
  }
}

inline bool is_factor_of(const Matrix& x, const Product& term) {
  return x.data == term.left.matrix.data || x.data == term.right.matrix.data;
}

// result = a x + b y.
void combine(const Matrix result, double a, const Matrix x, double b, const Matrix y) {
  for (int i = 0, width = result.packs_per_row(); i < result.rows; i++)
    for (int p = 0; p < width; p++) result.packs(i)[p] = a * x.packs(i)[p] + b * y.packs(i)[p];
}

// Compared as integers, magnitudes keep their order and NaN is the largest.
inline Pack larger_magnitude(Pack a, Pack b) {
  const PackBits x = (PackBits)absolute(a), y = (PackBits)b, x_wins = x > y;
  return (Pack)((x & x_wins) | (y & ~x_wins));
}

}  // namespace

void Matrix::set(const Factor& value) const {
  if (value.transposed && value.matrix.data == data) return set(Matrix(value));
  if (value.transposed) return write_transpose(*this, value.matrix, value.scale);
  const Matrix to = *this, from = value.matrix;
  const double scale = value.scale;
  for (int i = 0, width = packs_per_row(); i < to.rows; i++)
    for (int p = 0; p < width; p++) to.packs(i)[p] = scale * from.packs(i)[p];
}

void Matrix::set(const Product& value) const {
  if (is_factor_of(*this, value)) return set(Matrix(value));
  multiply(*this, {}, value);
}

Factor::operator Matrix() const {
  const Matrix result = blank(rows(), columns());
  if (transposed)
    write_transpose(result, matrix, scale);
  else
    result.set(*this);
  return result;
}

Product::operator Matrix() const {
  const Matrix result = blank(left.rows(), right.columns());
  multiply(result, {}, *this);
  return result;
}

Matrix operator+(const Factor& left, const Factor& right) {
  const Matrix sum = blank(left.rows(), left.columns());
  combine(sum, left.scale, in_rows(left), right.scale, in_rows(right));
  return sum;
}

Matrix operator+(const Factor& left, const Product& right) {
  const bool is_plain = !left.transposed && left.scale == 1;
  const Matrix sum = is_plain ? blank(left.rows(), left.columns()) : Matrix(left);
  multiply(sum, is_plain ? left.matrix : sum, right);
  return sum;
}

void operator+=(const Matrix& sum, const Factor& term) {
  combine(sum, 1, sum, term.scale, in_rows(term));
}

void operator+=(const Matrix& sum, const Product& term) {
  if (is_factor_of(sum, term)) return sum += Matrix(term);
  multiply(sum, sum, term);
}

Matrix zeros(int rows, int columns) {
  const Matrix x = blank(rows, columns);
  memset(x.data, 0, sizeof(double) * rows * x.stride);
  return x;
}

Matrix identity(int size) { return add_identity(zeros(size, size)); }

Matrix fill(const Matrix& x, double value) {
  for (int i = 0; i < x.rows; i++)
    for (int j = 0; j < x.packs_per_row() * LANES; j++) x(i, j) = j < x.columns ? value : 0;
  return x;
}

Matrix add_identity(const Matrix& x) {
  for (int i = 0; i < x.rows; i++) x(i, i) += 1;
  return x;
}

Matrix symmetrise(const Matrix& x) {
  Scope scope;
  combine(x, 0.5, x, 0.5, x.t());
  return x;
}

Matrix load(const double* numbers, int rows, int columns) {
  const Matrix x = blank(rows, columns);
  for (ptrdiff_t i = 0; i < rows && columns; i++) {
    x.packs(i)[x.packs_per_row() - 1] = Pack{};
    memcpy(&x(i, 0), numbers + i * columns, sizeof(double) * columns);
  }
  return x;
}

void store(const Matrix& x, double* numbers) {
  for (ptrdiff_t i = 0; i < x.rows && x.columns; i++)
    memcpy(numbers + i * x.columns, &x(i, 0), sizeof(double) * x.columns);
}

Matrix columns_of(const Matrix& x, int first, int count) {
  const Matrix part = blank(x.rows, count);
  for (int i = 0; i < x.rows && count; i++) {
    part.packs(i)[part.packs_per_row() - 1] = Pack{};
    memcpy(&part(i, 0), &x(i, first), sizeof(double) * count);
  }
  return part;
}

void place(const Matrix& whole, int first_column, const Matrix& part) {
  for (int i = 0; i < part.rows && part.columns; i++)
    memcpy(&whole(i, first_column), &part(i, 0), sizeof(double) * part.columns);
}

Matrix side_by_side(const Matrix& left, const Matrix& right) {
  const Matrix both = zeros(left.rows, left.columns + right.columns);
  place(both, 0, left);
  place(both, left.columns, right);
  return both;
}

Matrix stacked(const Matrix& upper, const Matrix& lower) {
  const Matrix both = blank(upper.rows + lower.rows, upper.columns);
  both.slice(0, upper.rows).set(upper);
  both.slice(upper.rows, lower.rows).set(lower);
  return both;
}

Matrix pick_rows(const Matrix& x, Indices rows) {
  const Matrix part = blank(rows.count, x.columns);
  for (int i = 0, width = x.packs_per_row(); i < rows.count; i++)
    for (int p = 0; p < width; p++) part.packs(i)[p] = x.packs(rows[i])[p];
  return part;
}

Matrix pick_columns(const Matrix& x, Indices columns) {
  const Matrix part = zeros(x.rows, columns.count);
  for (int i = 0; i < x.rows; i++)
    for (int j = 0; j < columns.count; j++) part(i, j) = x(i, columns[j]);
  return part;
}

void add_to_rows(const Matrix& whole, Indices rows, const Matrix& part) {
  for (int i = 0, width = whole.packs_per_row(); i < rows.count; i++)
    for (int p = 0; p < width; p++) whole.packs(rows[i])[p] += part.packs(i)[p];
}

void add_to_columns(const Matrix& whole, Indices columns, const Matrix& part) {
  for (int i = 0; i < whole.rows; i++)
    for (int j = 0; j < columns.count; j++) whole(i, columns[j]) += part(i, j);
}

double inner(const Matrix& a, const Matrix& b) {
  Pack sum{};
  for (int i = 0, width = a.packs_per_row(); i < a.rows; i++)
    for (int p = 0; p < width; p++) sum += a.packs(i)[p] * b.packs(i)[p];
  return sum_of_lanes(sum);
}

double trace(const Matrix& x) {
  double sum = 0;
  for (int i = 0; i < x.rows; i++) sum += x(i, i);
  return sum;
}

double largest(const Matrix& x) {
  Pack most{};
  for (int i = 0, width = x.packs_per_row(); i < x.rows; i++)
    for (int p = 0; p < width; p++) most = larger_magnitude(x.packs(i)[p], most);
  const PackBits bits = (PackBits)most;
  int best = 0;
  for (int lane = 1; lane < LANES; lane++) best = bits[lane] > bits[best] ? lane : best;
  return most[best];
}

double infinity_norm(const Matrix& x) {
  Scope scope;
  return one_norm(x.t());
}

double one_norm(const Matrix& x) {
  Scope scope;
  const Matrix sums = blank(1, x.columns);
  for (int p = 0; p < x.packs_per_row(); p++) {
    Pack sum{};
    for (int i = 0; i < x.rows; i++) sum += absolute(x.packs(i)[p]);
    sums.packs(0)[p] = sum;
  }
  return largest(sums);
}
