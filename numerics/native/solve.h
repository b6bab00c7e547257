// The stable solution of `As s(-1) + A0 x + Af E f(+1) + De e = 0`, its verdict and its adjoint.
// The states s and the forward variables f are entries of x. The twins are in numerics/solver.
#pragma once
#include "call.h"

// As in numerics/status.py.
enum class Status { OK, REJECTED, INDETERMINATE, EXPLOSIVE, RANK_FAILURE, UNDECIDED, NOT_FINITE };

// The matrices of a LinearSystem, or a gradient in them. The first three are square.
struct System {
  Matrix lagged, current, led, shock;
};
System read_system(Call& call);
void put_system(Call& call, const System& system);

// The first operands of a likelihood, for data `y = (steady_state + x)[observed] + errors u`.
struct SystemAndData {
  System system;
  Matrix steady_state, errors, y;
};
SystemAndData read_system_and_data(Call& call);

// What `solver_constants` of numerics/solver/solve.py passes.
struct Plan {
  Indices states, forward;
  int passes;
  Matrix restarts;  // a guess for each pass, one below the other
  bool names_failure;
};
Plan read_plan(Call& call, const System& system);

// `x = loading s(-1) + direct e`. With `f = X s(-1)`, let M be A0 plus `Af X` in the states'
// columns.
struct Solution {
  Matrix loading, direct;
  Matrix inverse;  // of M
  Status status;
};
Solution solve(const System& system, const Plan& plan);

// From the gradients in the loading and in the direct effect to that in the system.
System pull_back(const System& system, const Plan& plan, const Solution& solution,
                 const Matrix& in_loading, const Matrix& in_direct);
