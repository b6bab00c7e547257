#include "law.h"

#include "stein.h"

namespace {

// V = A V A' + B B'. Its change solves the same equation, with the change of the right side at a
// fixed V in place of B B'.
Dual state_covariance(const DualLaw& law) {
  const Dual &a = law.transition, &b = law.impact;
  const Lyapunov equation(a.value, b.value * b.value.t());
  const Matrix v = symmetrise(equation.solution);
  if (!equation.stationary) fill(v, NAN);
  const auto change = [&](int d) {
    const Matrix half = a.change(d) * v * a.value.t();
    half += b.change(d) * b.value.t();
    return symmetrise(equation.push_forward(2 * half));
  };
  return derived(v, change, a, b);
}

}  // namespace

DualLaw read_law(DualCall& call, const Size& outputs) {
  Size states, shocks;
  const Dual transition = call.matrix(states, states);
  const Dual impact = call.matrix(states, shocks);
  const Dual loading = call.matrix(outputs, states);
  const Dual direct = call.matrix(outputs, shocks);
  return {transition, impact, loading, direct};
}

// It is C V C' + D D' at lag zero, and C A^(j-1) (A V C' + B D') beyond.
Dual autocovariances(const DualLaw& law, int lags) {
  const auto& [a, b, c, d] = law;
  const Dual v_c = state_covariance(law) * c.t();
  Dual result = symmetric_part(c * v_c + d * d.t());
  if (!lags) return result;

  Dual states_with_outputs = a * v_c + b * d.t();
  for (int lag = 1; lag <= lags; lag++) {
    result = stacked(result, c * states_with_outputs);
    if (lag < lags) states_with_outputs = a * states_with_outputs;
  }
  return result;
}

KERNEL(covariance) {
  Size outputs;
  DualCall dual(call);
  dual.put(autocovariances(read_law(dual, outputs), 0));
}
