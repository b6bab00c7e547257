// The exact log density of complete data that have as many series as there are shocks.
//
// Given the states on entry, such data reveal every shock. With the raw gain `Syy^-1 Sys`, the
// states then follow `s = J s(-1) + gain' y` with no error, and the covariance needs no recursion.
// The states on entry are integrated out at the end, as in the augmented filter of de Jong (1991,
// "The diffuse Kalman filter"). Nothing is assumed to have converged.
#pragma once
#include "kalman.h"

class Inversion {
 public:
  // `start` is about the quarter before the first of `y`. The noise must have the rank of
  // `joint.yy`.
  Inversion(const Joint& joint, const Belief& start, const Matrix& y);

  // Sets the gradients in the motion, in the start and in the data. That in the motion holds only
  // for changes that keep the noise's rank, under which `ss` follows from the other two blocks.
  void pull_back(const Joint& in_joint, const Belief& in_start, const Matrix& in_y) const;

  // False if the errors on entry grow too large, as they do where J is explosive. Rounding would
  // then spoil the density, and it is not computed.
  bool is_accurate = false;
  double log_density = NAN;

 private:
  // The states on entry to each quarter, and the whitened shocks, given the first of those states.
  struct Path {
    Matrix states, shocks;
  };

  // The gradients of `tr(V G) / 2` in J and, doubled, in one quarter's G.
  struct Spread {
    Matrix in_transition, in_information;
  };

  static constexpr int MOST_LEVELS = 32;

  Path path_from(const Matrix& mean) const;
  Matrix sum_information();
  Spread spread() const;
  bool has_stretch(int level) const { return whitened.rows >> level & 1; }

  Matrix whitener, loading, gain, whitened;  // L^-1 for `L L' = Syy`; L^-1 times C, Sys and y

  // For a stretch of 2^level quarters: J, its transpose and G; and the G of the shorter stretches.
  Matrix powers[MOST_LEVELS], transposed_powers[MOST_LEVELS];
  Matrix information[MOST_LEVELS], shorter[MOST_LEVELS];
  int depth = 0;

  // The states on entry given all the data: their mean, their covariance V, and `G (I + P G)^-1`.
  Matrix smoothed, variance, curvature;
};
