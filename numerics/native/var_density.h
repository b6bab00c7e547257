// The density of the data under a DSGE-VAR. var_density.cc derives its gradient.
#pragma once
#include "var.h"

struct Law {
  Matrix a, b, c, d;  // transition, impact, loading and direct
};

// What the density depends on, or its gradient in each of these.
struct VarInputs {
  Matrix lagged, current;  // the rule
  Law law;                 // of the observables
  Matrix values, mean;
  double weight;
};

// ln p(Y | theta, lambda), or -inf. If it is finite, it sets the gradient that is asked for.
double var_log_density(const Layout& layout, const VarInputs& given, VarInputs* gradient);
