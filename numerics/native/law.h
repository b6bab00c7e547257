// A law of motion and its moments. The twins are in numerics/law.py.
#pragma once
#include "dual.h"

// `s = A s(-1) + B e` and `x = C s(-1) + D e`, with `e` independent standard normals.
struct DualLaw {
  Dual transition, impact, loading, direct;
};
DualLaw read_law(DualCall& call, const Size& outputs);

// `E x(t) x(t-j)'` for j from 0 to `lags`, one below another; NaN if the law is not stationary.
Dual autocovariances(const DualLaw& law, int lags);
