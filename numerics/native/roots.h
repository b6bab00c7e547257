// Counting and separating roots with no eigenvalue routine.
// The twins are in numerics/solver/roots.py and numerics/unit_roots.py.
#pragma once
#include "matrix.h"

// `N' x`, where the columns of N are an orthonormal basis of the left null space of `tall`.
Matrix project_out(const Matrix& tall, const Matrix& x);

// The projector on the roots of `F v = root E v` that lie inside the unit circle.
Matrix inner_projector(const Factor& f, const Factor& e);

// The projector on the invariant subspace of the stationary roots, along that of the others.
Matrix stable_projector(const Matrix& transition);
