// Gauss-Jordan elimination with row pivoting, by panels of columns (Quintana, Quintana, Sun and
// van de Geijn, 2001, "A note on parallel matrix inversion"). Clearing a panel in place leaves the
// columns G of the row operations in it, and one product then applies them to the other columns.
#include "linalg.h"

#include "call.h"

namespace {

constexpr int PANEL = 8, PANEL_PACKS = PANEL / LANES;
constexpr double LARGEST_INVERSE = 1e12;

void swap_rows(const Matrix x, int a, int b) {
  for (int p = 0, width = x.packs_per_row(); p < width; p++) {
    const Pack kept = x.packs(a)[p];
    x.packs(a)[p] = x.packs(b)[p];
    x.packs(b)[p] = kept;
  }
}

// Clears column j of the panel around `row`, and leaves that column of the row operation there.
void clear_column(const Matrix panel, int row, int j) {
  alignas(ALIGNMENT) static constexpr double UNITS[PANEL][PANEL] = {{1},
                                                                    {0, 1},
                                                                    {0, 0, 1},
                                                                    {0, 0, 0, 1},
                                                                    {0, 0, 0, 0, 1},
                                                                    {0, 0, 0, 0, 0, 1},
                                                                    {0, 0, 0, 0, 0, 0, 1},
                                                                    {0, 0, 0, 0, 0, 0, 0, 1}};
  const Pack* unit = reinterpret_cast<const Pack*>(UNITS[j]);
  const double scale = 1 / panel(row, j);
  Pack others[PANEL_PACKS], pivot[PANEL_PACKS];
  for (int p = 0; p < PANEL_PACKS; p++) {
    others[p] = 1 - unit[p];
    pivot[p] = (panel.packs(row)[p] * others[p] + unit[p]) * scale;
  }
  for (int i = 0; i < panel.rows; i++) {
    const double factor = panel(i, j);
    for (int p = 0; p < PANEL_PACKS; p++)
      panel.packs(i)[p] = panel.packs(i)[p] * others[p] - factor * pivot[p];
  }
  for (int p = 0; p < PANEL_PACKS; p++) panel.packs(row)[p] = pivot[p];
}

// The columns from `first` on, which must begin a pack, sharing the matrix's numbers.
Matrix columns_from(const Matrix& x, int first) {
  return {x.data + first, x.rows, x.columns - first, x.stride};
}

// Clears the first `count` columns, notes the pivots' rows in `swaps`, and returns log |det|.
// With `inverts`, the cleared columns take those of the inverse.
double clear_columns(const Matrix table, int count, bool inverts, int* swaps) {
  LogProduct determinant;
  for (int first = 0; first < count; first += PANEL) {
    Scope scope;
    const int size = count - first < PANEL ? count - first : PANEL;
    const Matrix rest = inverts ? table : columns_from(table, first);
    const int packs = (size + LANES - 1) / LANES;
    const Matrix panel = blank(table.rows, PANEL);
    for (int i = 0; i < table.rows; i++)
      for (int p = 0; p < PANEL_PACKS; p++)
        panel.packs(i)[p] = p < packs ? table.packs(i)[first / LANES + p] : Pack{};

    for (int j = 0; j < size; j++) {
      const int row = first + j;
      int best = row;
      double most = fabs(panel(row, j));
      for (int i = row + 1; i < table.rows; i++) {
        const double candidate = fabs(panel(i, j));
        best = candidate > most ? i : best;
        most = candidate > most ? candidate : most;
      }
      determinant.times(most);
      swaps[row] = best;
      if (best != row) {
        swap_rows(panel, row, best);
        swap_rows(rest, row, best);
      }
      clear_column(panel, row, j);
    }

    if (!inverts || count > PANEL) {
      const Matrix pivots = rest.slice(first, size), before = copy(pivots);
      const Matrix operations = {panel.data, panel.rows, size, panel.stride};
      for (int i = 0; i < size; i++)
        for (int p = 0; p < rest.packs_per_row(); p++) pivots.packs(i)[p] = Pack{};
      rest += operations * before;
    }
    for (int i = 0; i < table.rows && inverts; i++)
      for (int p = 0; p < packs; p++) table.packs(i)[first / LANES + p] = panel.packs(i)[p];
  }
  return determinant.value();
}

}  // namespace

double invert(const Matrix& x) {
  Scope scope;
  int* swaps = take<int>(x.rows);
  const double log_determinant = clear_columns(x, x.rows, true, swaps);
  // Swapping rows of a matrix swaps columns of its inverse.
  for (int k = x.rows - 1; k >= 0; k--)
    for (int i = 0; i < x.rows && swaps[k] != k; i++) {
      const double kept = x(i, k);
      x(i, k) = x(i, swaps[k]);
      x(i, swaps[k]) = kept;
    }
  return log_determinant;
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
