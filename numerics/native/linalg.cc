// Gauss-Jordan elimination with row pivoting, by panels of columns (Quintana, Quintana, Sun and
// van de Geijn, 2001, "A note on parallel matrix inversion"). Clearing a panel in place leaves the
// columns G of the row operations in it, and one product then applies them to the other columns.
#include "linalg.h"

#include "call.h"

namespace {

constexpr int PANEL_PACKS = 4, PANEL = PANEL_PACKS * LANES;
constexpr double LARGEST_INVERSE = 1e12;

void swap_rows(const Matrix x, int a, int b) {
  for (int p = 0, width = x.packs_per_row(); p < width; p++) {
    const Pack kept = x.packs(a)[p];
    x.packs(a)[p] = x.packs(b)[p];
    x.packs(b)[p] = kept;
  }
}

// Clears column j of the panel around `row`, and leaves that column of the row operation there.
template <int packs>
inline void clear_column(const Matrix panel, int row, int j) {
  Pack lanes;
  UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
  const double scale = 1 / panel(row, j);
  PackBits others[packs];
  Pack pivot[packs];
  UNROLLED for (int p = 0; p < packs; p++) {
    others[p] = (PackBits)(lanes != double(j - p * LANES));
    pivot[p] = (others[p] ? panel.packs(row)[p] : Pack{} + 1) * scale;
  }
  for (int i = 0; i < panel.rows; i++) {
    const double factor = panel(i, j);
    if (factor == 0) continue;  // as in most of a model's equations
    Pack* numbers = panel.packs(i);
    UNROLLED for (int p = 0; p < packs; p++) {
      numbers[p] = (Pack)((PackBits)numbers[p] & others[p]) - factor * pivot[p];
    }
  }
  UNROLLED for (int p = 0; p < packs; p++) panel.packs(row)[p] = pivot[p];
}

// The columns from `first` on, which must begin a pack, sharing the matrix's numbers.
Matrix columns_from(const Matrix& x, int first) {
  return {x.data + first, x.rows, x.columns - first, x.stride};
}

struct Determinant {
  LogProduct size;
  bool is_negative = false;
};

// Clears a panel whose diagonal begins in the row `first`, and notes the pivots' rows in `swaps`.
template <int packs = PANEL_PACKS>
void clear_panel(const Matrix panel, int first, int* swaps, Determinant& determinant) {
  if constexpr (packs > 1)
    if (panel.packs_per_row() < packs)
      return clear_panel<packs - 1>(panel, first, swaps, determinant);
  for (int j = 0; j < panel.columns; j++) {
    const int row = first + j;
    int best = row;
    double most = fabs(panel(row, j));
    for (int i = row + 1; i < panel.rows; i++) {
      const double candidate = fabs(panel(i, j));
      best = candidate > most ? i : best;
      most = candidate > most ? candidate : most;
    }
    determinant.size.times(most);
    determinant.is_negative ^= (panel(best, j) < 0) != (best != row);
    swaps[row] = best;
    if (best != row) swap_rows(panel, row, best);
    clear_column<packs>(panel, row, j);
  }
}

// Clears the first `count` columns. With `inverts`, they take those of the inverse.
Determinant clear_columns(const Matrix table, int count, bool inverts, int* swaps) {
  Determinant determinant;
  if (inverts && count <= PANEL) {
    clear_panel(table, 0, swaps, determinant);
    return determinant;
  }
  for (int first = 0; first < count; first += PANEL) {
    Scope scope;
    const int size = count - first < PANEL ? count - first : PANEL;
    const Matrix operations = columns_of(table, first, size);
    clear_panel(operations, first, swaps, determinant);

    const Matrix rest = inverts ? table : columns_from(table, (first + size) / LANES * LANES);
    for (int row = first; row < first + size; row++) swap_rows(rest, row, swaps[row]);
    const Matrix pivots = rest.slice(first, size), before = copy(pivots);
    for (int i = 0; i < size; i++)
      for (int p = 0; p < rest.packs_per_row(); p++) pivots.packs(i)[p] = Pack{};
    rest += operations * before;
    if (inverts) place(table, first, operations);
  }
  return determinant;
}

Determinant invert_in_place(const Matrix x) {
  Scope scope;
  int* swaps = take<int>(x.rows);
  const Determinant determinant = clear_columns(x, x.rows, true, swaps);
  // Swapping rows of a matrix swaps columns of its inverse.
  for (int k = x.rows - 1; k >= 0; k--)
    for (int i = 0, other = swaps[k]; i < x.rows && other != k; i++) {
      const double kept = x(i, k);
      x(i, k) = x(i, other);
      x(i, other) = kept;
    }
  return determinant;
}

}  // namespace

double invert(const Matrix& x) { return invert_in_place(x).size.value(); }

int determinant_sign(const Matrix& x) {
  Scope scope;
  const Matrix inverse = copy(x);
  const bool is_negative = invert_in_place(inverse).is_negative;
  return !is_regular(x, inverse) ? 0 : is_negative ? -1 : 1;
}

void eliminate(const Matrix& table, int count) {
  Scope scope;
  clear_columns(table, count, false, take<int>(count));
}

Matrix solve_linear(const Matrix& matrix, const Matrix& right) {
  const Matrix table = side_by_side(matrix, right);
  eliminate(table, matrix.rows);
  return columns_of(table, matrix.rows, right.columns);
}

bool is_regular(const Matrix& matrix, const Matrix& inverse) {
  Scope scope;
  const Matrix row_sizes = zeros(1, matrix.rows), scaled = blank(matrix.rows, matrix.columns);
  for (int i = 0; i < matrix.rows; i++) {
    row_sizes[i] = largest(matrix.row(i));
    scaled.row(i).set(1 / row_sizes[i] * matrix.row(i));
  }
  const Matrix columns = scaled.t();
  for (int j = 0; j < matrix.columns; j++) {
    Pack sum{};
    for (int p = 0; p < inverse.packs_per_row(); p++)
      sum += absolute(inverse.packs(j)[p]) * row_sizes.packs(0)[p];
    if (!(largest(columns.row(j)) * sum_of_lanes(sum) < LARGEST_INVERSE)) return false;
  }
  return true;
}

// Row operations take [x, I] to [L', L^-1].
bool factorise(const Matrix& symmetric, const Matrix& result) {
  const Matrix x = symmetric, inverse = result;
  const int size = x.rows, width = x.packs_per_row();
  for (int i = 0; i < size; i++) {
    for (int p = 0; p < width; p++) inverse.packs(i)[p] = Pack{};
    inverse(i, i) = 1;
  }
  for (int k = 0; k < size; k++) {
    if (!(x(k, k) > 0)) {
      fill(x, NAN);
      fill(inverse, NAN);
      return false;
    }
    const int middle = k / LANES;  // x is zero before this pack, and the inverse after it
    const double reciprocal = 1 / x(k, k), scale = sqrt(reciprocal);
    for (int i = k + 1; i < size; i++) {
      const double factor = x(k, i) * reciprocal;
      for (int p = i / LANES; p < width; p++) x.packs(i)[p] -= factor * x.packs(k)[p];
      for (int p = 0; p <= middle; p++) inverse.packs(i)[p] -= factor * inverse.packs(k)[p];
    }
    for (int p = middle; p < width; p++) x.packs(k)[p] *= scale;
    for (int p = 0; p <= middle; p++) inverse.packs(k)[p] *= scale;
  }
  for (int i = 1; i < size; i++)
    for (int j = 0; j < i; j++) x(i, j) = 0;
  return true;
}

KERNEL(invert) {
  Size size;
  const Matrix x = call.matrix(size, size);
  const double log_determinant = invert(x);
  call.put(x);
  call.put_number(log_determinant);
}

KERNEL(solve_linear) {
  Size size, columns;
  const Matrix matrix = call.matrix(size, size);
  const Matrix right = call.matrix(size, columns);
  call.put(solve_linear(matrix, right));
}

KERNEL(factorise) {
  Size size;
  const Matrix x = symmetrise(call.matrix(size, size)), inverse = blank(size, size);
  factorise(x, inverse);
  call.put(x.t());
  call.put(inverse);
}
