// The model's rule in terms of the observables. The twin is `ObservedRule` in
// models/targets/dsge_var/restriction.py, and substitution.py beside it explains the method.
#pragma once
#include "solve.h"
#include "var.h"

struct DualSystem {
  Dual lagged, current, led, shock;
};

// What `ObservedRule.constants` passes. The first of the rows is the rule's own equation, and
// multiples of the others are added to it until the pivots cancel.
struct Substitution {
  Indices equations;  // of the rows
  int terms;
  const int* cells;  // by row and term, a position in [current, shock, lagged], or -1
  Indices pivots, unobserved;
  const int* in_z;  // the term in each column of z, or -1

  Substitution(Call& call, const DualSystem& system, const Layout& layout);

  // A term's coefficient in a row, among these matrices or gradients in them; null if it has none.
  double* cell(int row, int term, const Matrix& lagged, const Matrix& current,
               const Matrix& shock) const;
};

class ObservedRule {
 public:
  ObservedRule(const DualSystem& system, const Substitution& plan, const Layout& layout);

  // NaN unless it is exact.
  Rule rule() const;

  // Adds to the gradient in the system what follows from that in the rule.
  void pull_back(const Matrix& in_lagged, const Matrix& in_current, const System& in_system) const;

 private:
  const Substitution plan;
  const Layout layout;
  const Dual rows, others, pivot_inverse, multiples;
  const Dual form;  // the weights on z, before the instrument's is made one
  const bool is_exact;
};
