// One quarter of the Kalman filter, forward and backward, and the log density of many.
// The twins are in numerics/filter/kalman.py and numerics/filter/density.py.
#pragma once
#include "matrix.h"

constexpr double LOG_TWO_PI = 1.8378770664093453;

// `y = C s(-1) + u` and `s = A s(-1) + v`, with the covariances of u and v in three blocks.
// A gradient has the same form, but its three blocks are those of W: twice the gradient in the
// covariance of [u, v].
struct Joint {
  Matrix c, a;
  Matrix yy, ys, ss;
  Matrix c_t, a_t;  // the transposes; unused in a gradient
};

// The matrices of each quarter.
struct Motion {
  const Joint* quarters;
  bool varies;
  bool is_square = false;  // the noise comes from just as many shocks as there are observables

  const Joint& at(int quarter) const { return quarters[varies ? quarter : 0]; }
};

// A normal distribution of the states. A gradient holds q and S, where S is twice the gradient in
// the covariance.
struct Belief {
  Matrix mean, covariance;
};

// The sum over the states of |variance times information|. Where it is large, the product of the
// two matrices is mostly cancellation.
inline double leverage_of(const Matrix& covariance, const Matrix& information) {
  double sum = 0;
  for (int i = 0; i < covariance.rows; i++) sum += fabs(covariance(i, i) * information(i, i));
  return sum;
}

struct Update {
  Belief before, after;
  Matrix whitener;    // L^-1, where L L' is the forecast errors' covariance; zero where missing
  Matrix innovation;  // the forecast error, whitened
  Matrix gain;        // the covariance of that innovation with the states
  double log_density;
};

// The data are net of their mean, and NaN where missing.
struct Sample {
  Matrix y;
  int presample;
  bool is_complete;
};

// It starts at zero, and the gradients of the quarters are added to it.
struct Gradient {
  Motion motion;
  Belief belief;
  Matrix y;

  Gradient(Motion motion, int states, const Matrix& y)
      : motion(motion),
        belief{zeros(1, states), zeros(states, states)},
        y(zeros(y.rows, y.columns)) {}
};
Joint zero_gradient(int observables, int states);

// The log density of the quarters after the presample, or -inf. `start` is about the quarter before
// the first. If the result is finite, sets the gradient, unless that is null.
double log_density(Motion motion, const Belief& start, const Sample& sample, Gradient* gradient);

// Each quarter's log density given the earlier ones; all are -inf if the data have none.
Matrix log_densities(Motion motion, const Belief& start, const Matrix& y);
