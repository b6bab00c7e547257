#include "matrix.h"

#include <string.h>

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

// The square whose corner is (i, j). Rows beyond the matrix count as zero.
inline void read_square(const Matrix& x, int i, int j, Pack (&square)[LANES]) {
  UNROLLED for (int k = 0; k < LANES; k++) {
    square[k] = i + k < x.rows ? x.packs(i + k)[j / LANES] : Pack{};
  }
}

inline void write_square(const Matrix& x, int i, int j, const Pack (&square)[LANES], double scale) {
  UNROLLED for (int k = 0; k < LANES; k++) {
    if (i + k < x.rows) x.packs(i + k)[j / LANES] = scale * square[k];
  }
}

void write_transpose(const Matrix to, const Matrix from, double scale) {
  for (int i = 0; i < from.rows; i += LANES)
    for (int j = 0; j < from.columns; j += LANES) {
      Pack square[LANES];
      read_square(from, i, j, square);
      turn(square);
      write_square(to, j, i, square, scale);
    }
}

// Rows are short, so a call of memcpy would cost more than the copying. The last pack may overlap
// the one before it.
template <int width = LANES>
inline void copy_numbers(double* to, const double* from, int count) {
  if (count >= width) {
    for (int j = 0; j < count - width; j += width) memcpy(to + j, from + j, sizeof(double[width]));
    memcpy(to + count - width, from + count - width, sizeof(double[width]));
  } else if constexpr (width > 1) {
    copy_numbers<width / 2>(to, from, count);
  }
}

// The factor's numbers row by row, without its scale.
inline Matrix in_rows(const Factor& x) { return x.transposed ? Matrix(x.matrix.t()) : x.matrix; }

// Multiplying: a tile of the result stays in registers while the inner index runs.

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int TILE_SUMS = 24, TILE_PACKS = 4;  // of 32 registers
#else
constexpr int TILE_SUMS = 12, TILE_PACKS = 3;  // of 16
#endif
constexpr int TILE_ROWS = 8;
// Large products go by blocks, so that the factors' parts stay in the first two caches.
constexpr int BLOCK_DEPTH = 128, BLOCK_ROWS = 240;

// What all tiles of `result = base + scale * left * right` share. `left` is read one number at a
// time, `down` apart in a column and `across` apart in a row.
struct Strides {
  ptrdiff_t result, base, right, down, across, depth;
  double scale;
};
using Tile = void (*)(const Strides&, double*, const double*, const double*, const double*);

template <int rows, int packs>
void multiply_tile(const Strides& by, double* result, const double* base, const double* left,
                   const double* right) {
  Pack sum[rows][packs] = {};
  for (ptrdiff_t k = 0; k < by.depth; k++) {
    const Pack* row = reinterpret_cast<const Pack*>(right + k * by.right);
    const double* column = left + k * by.across;
    UNROLLED for (int i = 0; i < rows; i++) {
      UNROLLED for (int p = 0; p < packs; p++) sum[i][p] += column[i * by.down] * row[p];
    }
  }

  const Strides kept = by;  // since a pack may be stored anywhere
  const auto finish = [&](auto start) {
    UNROLLED for (int i = 0; i < rows; i++) {
      Pack* row = reinterpret_cast<Pack*>(result + i * kept.result);
      UNROLLED for (int p = 0; p < packs; p++) row[p] = start(i, p) + kept.scale * sum[i][p];
    }
  };
  if (base)
    finish([&](int i, int p) { return reinterpret_cast<const Pack*>(base + i * kept.base)[p]; });
  else
    finish([](int, int) { return Pack{}; });
}

// A tile of each shape that fits the registers. They are called through this table because a
// function that holds them all spends longer on preparing its loops than a small product takes.
struct Tiles {
  Tile of[TILE_PACKS + 1][TILE_ROWS + 1] = {};
  int tallest[TILE_PACKS + 1] = {};

  template <int rows, int packs>
  constexpr void add() {
    of[packs][rows] = multiply_tile<rows, packs>;
    tallest[packs] = rows;
    if constexpr (rows < TILE_ROWS && (rows + 1) * packs <= TILE_SUMS)
      add<rows + 1, packs>();
    else if constexpr (packs < TILE_PACKS)
      add<1, packs + 1>();
  }

  constexpr Tiles() { add<1, 1>(); }
};
constexpr Tiles TILES;

// The length of the next piece. The last two are about equal, since a small tile is slow.
inline int next_piece(int rest, int most) {
  return rest <= most ? rest : rest < 2 * most ? (rest + 1) / 2 : most;
}

__attribute__((noinline)) void multiply_tiles(const Strides& by, double* result, const double* base,
                                              const double* left, const double* right, int all_rows,
                                              int all_packs) {
  for (int p = 0, packs; p < all_packs; p += packs) {
    packs = next_piece(all_packs - p, TILE_PACKS);
    for (int i = 0, rows, j = p * LANES; i < all_rows; i += rows) {
      rows = next_piece(all_rows - i, TILES.tallest[packs]);
      const double* start = base ? base + i * by.base + j : nullptr;
      TILES.of[packs][rows](by, result + i * by.result + j, start, left + i * by.down, right + j);
    }
  }
}

__attribute__((noinline)) void multiply_blocks(Strides by, double* result, const double* base,
                                               const double* left, const double* right, int rows,
                                               int packs) {
  for (int k = 0, depth = by.depth; k < depth; k += BLOCK_DEPTH) {
    by.depth = smaller(BLOCK_DEPTH, depth - k);
    for (int i = 0; i < rows; i += BLOCK_ROWS)
      multiply_tiles(by, result + i * by.result, base ? base + i * by.base : nullptr,
                     left + i * by.down + k * by.across, right + k * by.right,
                     smaller(BLOCK_ROWS, rows - i), packs);
    base = result;
    by.base = by.result;
  }
}

// result = base + term. A base with no data counts as zero, and the base may be the result.
__attribute__((always_inline)) inline void multiply(const Matrix& result, const Matrix& base,
                                                    const Product& term) {
  const Matrix& left = term.left.matrix;
  const Matrix right = in_rows(term.right);
  const ptrdiff_t down = term.left.transposed ? 1 : left.stride;
  const ptrdiff_t across = term.left.transposed ? left.stride : 1;
  const double scale = term.left.scale * term.right.scale;
  const Strides by = {result.stride, base.stride, right.stride, down, across, right.rows, scale};

  const int rows = result.rows, packs = result.packs_per_row();
  if (packs == 1 && 0 < rows && rows <= TILE_ROWS)
    TILES.of[1][rows](by, result.data, base.data, left.data, right.data);
  else if (right.rows <= BLOCK_DEPTH)
    multiply_tiles(by, result.data, base.data, left.data, right.data, rows, packs);
  else
    multiply_blocks(by, result.data, base.data, left.data, right.data, rows, packs);
}

inline bool is_factor_of(const Matrix& x, const Product& term) {
  return x.data == term.left.matrix.data || x.data == term.right.matrix.data;
}

// Narrow matrices have loops of a fixed length, which the processor need not predict.
template <int width = 1, class Work>
inline void for_each_pack(const Matrix& x, Work work) {
  const int rows = x.rows, packs = x.packs_per_row();
  if constexpr (width > 3) {
    for (int i = 0; i < rows; i++)
      for (int p = 0; p < packs; p++) work(i, p);
  } else if (packs == width) {
    for (int i = 0; i < rows; i++) UNROLLED for (int p = 0; p < width; p++) work(i, p);
  } else {
    for_each_pack<width + 1>(x, work);
  }
}

// result = a x + b y.
void combine(const Matrix result, double a, const Matrix x, double b, const Matrix y) {
  for_each_pack(result,
                [=](int i, int p) { result.packs(i)[p] = a * x.packs(i)[p] + b * y.packs(i)[p]; });
}

// Compared as integers, magnitudes keep their order and NaN is the largest.
inline Pack larger_magnitude(Pack a, Pack b) {
  const PackBits x = (PackBits)absolute(a), y = (PackBits)b;
  return (Pack)(x > y ? x : y);
}

// Each round compares the lanes that lie `gap` apart.
template <int gap = LANES / 2, int... lane>
inline double largest_lane(Pack x) {
  if constexpr (gap == 0)
    return x[0];
  else if constexpr (sizeof...(lane) < LANES)
    return largest_lane<gap, lane..., sizeof...(lane)>(x);
  else
    return largest_lane<gap / 2>(larger_magnitude(SHUFFLE(x, x, (lane ^ gap)...), x));
}

}  // namespace

void Matrix::set(const Factor& value) const {
  if (value.transposed && value.matrix.data == data) return set(Matrix(value));
  if (value.transposed) return write_transpose(*this, value.matrix, value.scale);
  const Matrix to = *this, from = value.matrix;
  const double scale = value.scale;
  for_each_pack(to, [=](int i, int p) { to.packs(i)[p] = scale * from.packs(i)[p]; });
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

Matrix symmetrise(const Matrix& matrix) {
  const Matrix x = matrix;
  for (int i = 0; i < x.rows; i += LANES)
    for (int j = 0; j <= i; j += LANES) {
      Pack square[LANES], mirrored[LANES];
      read_square(x, j, i, mirrored);
      turn(mirrored);
      read_square(x, i, j, square);
      UNROLLED for (int k = 0; k < LANES; k++) square[k] += mirrored[k];
      write_square(x, i, j, square, 0.5);
      if (j == i) continue;
      turn(square);
      write_square(x, j, i, square, 0.5);
    }
  return x;
}

Matrix load(const double* numbers, int rows, int columns) {
  const Matrix x = blank(rows, columns);
  for (ptrdiff_t i = 0; i < rows && columns; i++) {
    x.packs(i)[x.packs_per_row() - 1] = Pack{};
    copy_numbers(&x(i, 0), numbers + i * columns, columns);
  }
  return x;
}

void store(const Matrix& x, double* numbers) {
  for (ptrdiff_t i = 0; i < x.rows && x.columns; i++)
    copy_numbers(numbers + i * x.columns, &x(i, 0), x.columns);
}

Matrix columns_of(const Matrix& x, int first, int count) {
  const Matrix part = blank(x.rows, count);
  for (int i = 0; i < x.rows && count; i++) {
    part.packs(i)[part.packs_per_row() - 1] = Pack{};
    copy_numbers(&part(i, 0), &x(i, first), count);
  }
  return part;
}

void place(const Matrix& whole, int first_column, const Matrix& part) {
  for (int i = 0; i < part.rows && part.columns; i++)
    copy_numbers(&whole(i, first_column), &part(i, 0), part.columns);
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
  for_each_pack(part, [=](int i, int p) { part.packs(i)[p] = x.packs(rows[i])[p]; });
  return part;
}

Matrix pick_columns(const Matrix& x, Indices columns) {
  const Matrix from = x, part = blank(x.rows, columns.count);
  for (int p = 0; p < part.packs_per_row(); p++) {
    ptrdiff_t at[LANES];
    PackBits wanted;
    UNROLLED for (int lane = 0; lane < LANES; lane++) {
      const int j = p * LANES + lane;
      at[lane] = columns[smaller(j, columns.count - 1)];
      wanted[lane] = j < columns.count ? -1 : 0;
    }
    for (int i = 0; i < from.rows; i++) {
      Pack picked;
      UNROLLED for (int lane = 0; lane < LANES; lane++) picked[lane] = from.row(i).data[at[lane]];
      part.packs(i)[p] = (Pack)((PackBits)picked & wanted);
    }
  }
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
  for_each_pack(a, [&](int i, int p) { sum += a.packs(i)[p] * b.packs(i)[p]; });
  return sum_of_lanes(sum);
}

double trace(const Matrix& x) {
  double sum = 0;
  for (int i = 0; i < x.rows; i++) sum += x(i, i);
  return sum;
}

double largest(const Matrix& x) {
  Pack most{};
  for_each_pack(x, [&](int i, int p) { most = larger_magnitude(x.packs(i)[p], most); });
  return largest_lane(most);
}

double infinity_norm(const Matrix& x) {
  Scope scope;
  return one_norm(x.t());
}

double one_norm(const Matrix& x) {
  Pack most{};
  for (int p = 0; p < x.packs_per_row(); p++) {
    Pack sum{};
    for (int i = 0; i < x.rows; i++) sum += absolute(x.packs(i)[p]);
    most = larger_magnitude(sum, most);
  }
  return largest_lane(most);
}
