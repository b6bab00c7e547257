// The shape of a VAR and the policy rule inside it, as in models/targets/dsge_var/var.py.
//
// One row of data is z = (x, y), with the regressors x = (y(-1), ..., y(-p), 1). With the rule
// imposed, the policy shock e and the free observables y2 take the place of y.
#pragma once
#include "dual.h"

// `y' current = x' lagged + e`. A VAR without a rule passes zeros, which give only its shape.
struct Rule {
  Dual lagged, current;
};

struct Layout {
  int size, lags;
  int instrument;  // the observable that the rule sets, or -1

  // From the rule's lengths and the next operand, which is the instrument.
  Layout(Call& call, int regressors, int size);
  Layout(Call& call, const Rule& rule)
      : Layout(call, rule.lagged.columns(), rule.current.columns()) {}

  bool restricted() const { return instrument >= 0; }
  int lagged() const { return size * lags; }
  int regressors() const { return lagged() + 1; }
  int width() const { return regressors() + size; }
  int free() const { return size - restricted(); }
  int given() const { return regressors() + restricted(); }
  int free_observable(int i) const { return i + (restricted() && i >= instrument); }

  // The column of z that holds a series at a lag.
  int column(int lag, int series) const { return (lag ? (lag - 1) * size : regressors()) + series; }

  // Calls `visit(row, column, i, j)` for the entries of E z z' that are autocovariances. With those
  // of lags 0 to p one below another, the entry is their (i, j).
  template <class Visit>
  void each_moment(Visit visit) const {
    for (int a = 0; a <= lags; a++)
      for (int b = 0; b <= lags; b++)
        for (int i = 0; i < size; i++)
          for (int j = 0; j < size; j++)
            if (b >= a)
              visit(column(a, i), column(b, j), (b - a) * size + i, j);
            else
              visit(column(a, i), column(b, j), (a - b) * size + j, i);
  }
};

// What `Layout.constants` passes.
Layout read_layout(Call& call);

Rule read_rule(DualCall& call, const Size& size);

// E z z' for observables of mean zero.
Dual moments(const Layout& layout, const Dual& autocovariances);

// z in each quarter after the first `lags`.
Dual data_rows(const Layout& layout, const Dual& values, const Dual& mean);

// The matrix that takes z to (x, e, y2).
Dual to_structural(const Layout& layout, const Rule& rule);

// Whether a factor's variables each have some variance that the ones before leave unexplained.
bool is_regular_factor(const Matrix& lower);
