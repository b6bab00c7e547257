// The exact log density of complete data, by merging neighbouring stretches of quarters in pairs.
// numerics/filter/merge.py is the twin, and derives the method in the letters used here.
#pragma once
#include "kalman.h"

class Merge {
 public:
  // `first` is the filter's update in the first quarter of `y`. Both must outlive the merge.
  Merge(const Joint& joint, const Update& first, const Matrix& y);

  // Sets the gradients in the motion, in the belief before the first quarter and in the data.
  void pull_back(const Joint& in_joint, const Belief& in_belief, const Matrix& in_y) const;

  bool is_accurate;  // unless rounding may have spoilt the density
  double log_density;

 private:
  // All stretches of one length. They share J, G and H, and each has its own row of b and of h.
  struct Level {
    Matrix j, g, h, j_t;
    Matrix shift, score;
  };

  // Where something that leaves (b1, H1) meets a stretch.
  struct Junction {
    Matrix weight;    // W = (I + H1 G)^-1
    Matrix variance;  // W H1
    Matrix news;      // h - G b1
    Matrix mean;      // b1, revised by the news
  };

  // A stretch that found no partner.
  struct Remainder {
    int level, index;
    Junction junction;
  };

  // Each stretch's smoothed mean a on entry and gradient q on exit, and the blocks of their summed
  // spread D: in (a, a), (a, q) and (q, q).
  struct Ends {
    Matrix mean, slope;
    Matrix entry, mixed, exit;
  };

  static constexpr int MOST_LEVELS = 32, MOST_UNPAIRED = 3;

  Junction join(const Belief& left, const Matrix& information, const Matrix& score);
  void pair_up(int level);
  Matrix filter_remainders();
  Ends unabsorb(const Remainder& remainder, Belief& later) const;
  Ends halve(int level, const Ends& whole) const;

  const Joint& joint;
  const Update& first;
  const Matrix loading, whitened;  // L^-1 C, and L^-1 y for each quarter
  Level levels[MOST_LEVELS];
  Junction junctions[MOST_LEVELS];
  Remainder remainders[MOST_LEVELS + MOST_UNPAIRED];
  int depth = 0, remainder_count = 0;
  double leverage = 0;  // the largest at any junction
};
