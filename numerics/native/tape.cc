// A model's equations as data, so that XLA compiles none of them (models/modfile/tape.py).
//
// Numbers live in slots: first the inputs, then the constants, then the result of each step.
// Derivatives take one sweep over the steps, forwards or backwards, and one more number a slot
// (Griewank and Walther, 2008, "Evaluating Derivatives", chapter 3).
#include <string.h>

#include "call.h"

namespace {

// In the order of NATIVE_FUNCTIONS in tape.py.
// clang-format off
enum Function {
  PLUS, MINUS, TIMES, OVER, POWER, NEGATIVE, MAX, MIN,
  EQUAL, UNEQUAL, LESS, GREATER, AT_MOST, AT_LEAST, SIGN, ABS,
  EXP, LOG, LOG10, SQRT, CBRT,
  SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
  ERF, ERFC, NORMPDF, NORMCDF, NORMINV,
  FUNCTIONS
};
// clang-format on

constexpr double ROOT_TWO = 1.4142135623730951, ROOT_PI = 1.772453850905516;
constexpr double LOG_TEN = 2.302585092994046;

double normal_density(double x) { return exp(-x * x / 2) / (ROOT_TWO * ROOT_PI); }
double normal_distribution(double x) { return erfc(-x / ROOT_TWO) / 2; }

// Formula 26.2.23 of Abramowitz and Stegun (1964) gives three digits. Each of Halley's steps,
// `x -= u / (1 + x u / 2)` with `u = (F(x) - p) / f(x)`, triples them.
double normal_quantile(double p) {
  if (p > 0.5) return -normal_quantile(1 - p);
  if (p == 0.5) return 0;
  if (p == 0) return -INFINITY;
  const double t = sqrt(-2 * log(p));
  double x = (2.515517 + t * (0.802853 + t * 0.010328)) /
                 (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
             t;
  for (int step = 0; step < 3; step++) {
    // Near the median, F(x) - 1/2 has digits that F(x) lacks.
    const double miss = p > 0.25 ? erf(x / ROOT_TWO) / 2 - (p - 0.5) : normal_distribution(x) - p;
    const double u = miss / normal_density(x);
    x -= u / (1 + x * u / 2);
  }
  return x;
}

// A function of one argument ignores b.
double apply(int function, double a, double b) {
  // clang-format off
  switch (function) {
    case PLUS:     return a + b;
    case MINUS:    return a - b;
    case TIMES:    return a * b;
    case OVER:     return a / b;
    case POWER:    return pow(a, b);
    case NEGATIVE: return -a;
    case MAX:      return a > b ? a : a <= b ? b : NAN;
    case MIN:      return a < b ? a : a >= b ? b : NAN;
    case EQUAL:    return a == b;
    case UNEQUAL:  return a != b;
    case LESS:     return a < b;
    case GREATER:  return a > b;
    case AT_MOST:  return a <= b;
    case AT_LEAST: return a >= b;
    case SIGN:     return a > 0 ? 1 : a < 0 ? -1 : a;
    case ABS:      return fabs(a);
    case EXP:      return exp(a);
    case LOG:      return log(a);
    case LOG10:    return log10(a);
    case SQRT:     return sqrt(a);
    case CBRT:     return cbrt(a);
    case SIN:      return sin(a);
    case COS:      return cos(a);
    case TAN:      return tan(a);
    case ASIN:     return asin(a);
    case ACOS:     return acos(a);
    case ATAN:     return atan(a);
    case SINH:     return sinh(a);
    case COSH:     return cosh(a);
    case TANH:     return tanh(a);
    case ASINH:    return asinh(a);
    case ACOSH:    return acosh(a);
    case ATANH:    return atanh(a);
    case ERF:      return erf(a);
    case ERFC:     return erfc(a);
    case NORMPDF:  return normal_density(a);
    case NORMCDF:  return normal_distribution(a);
    case NORMINV:  return normal_quantile(a);
    default:       return NAN;
  }
  // clang-format on
}

// A slope that does not exist counts as zero. Fixed parameters travel in one vector with estimated
// ones, and an infinite slope in one of them would turn its change of zero into NaN.
struct Slopes {
  double left, right;

  Slopes(double in_a, double in_b = 0)
      : left(is_finite(in_a) ? in_a : 0), right(is_finite(in_b) ? in_b : 0) {}
};

// The derivatives of `f = function(a, b)`. At a kink the choice is JAX's.
Slopes differentiate(int function, double a, double b, double f) {
  // clang-format off
  switch (function) {
    case PLUS:     return {1, 1};
    case MINUS:    return {1, -1};
    case TIMES:    return {b, a};
    case OVER:     return {1 / b, -f / b};
    case POWER:    return {b * pow(a, b - 1), a > 0 ? f * log(a) : 0};
    case NEGATIVE: return -1;
    case MAX:
    case MIN:      return a == b ? Slopes(0.5, 0.5) : Slopes(f == a, f == b);
    case ABS:      return a >= 0 ? 1 : -1;
    case EXP:      return f;
    case LOG:      return 1 / a;
    case LOG10:    return 1 / (a * LOG_TEN);
    case SQRT:     return 0.5 / f;
    case CBRT:     return 1 / (3 * f * f);
    case SIN:      return cos(a);
    case COS:      return -sin(a);
    case TAN:      return 1 + f * f;
    case ASIN:     return 1 / sqrt((1 - a) * (1 + a));
    case ACOS:     return -1 / sqrt((1 - a) * (1 + a));
    case ATAN:     return 1 / (1 + a * a);
    case SINH:     return cosh(a);
    case COSH:     return sinh(a);
    case TANH:     return (1 - f) * (1 + f);
    case ASINH:    return 1 / sqrt(a * a + 1);
    case ACOSH:    return 1 / sqrt((a - 1) * (a + 1));
    case ATANH:    return 1 / ((1 - a) * (1 + a));
    case ERF:      return 2 / ROOT_PI * exp(-a * a);
    case ERFC:     return -2 / ROOT_PI * exp(-a * a);
    case NORMPDF:  return -a * f;
    case NORMCDF:  return normal_density(a);
    case NORMINV:  return 1 / normal_density(f);
    default:       return 0;  // a comparison, or the sign
  }
  // clang-format on
}

// The next slot is a function of the slots `left` and `right`.
struct Step {
  int function, left, right;
};

// The entry at `position` of an array is `sign` times a slot. Entries with no cell are zero.
struct Cell {
  int array, position, slot, sign;
};

bool is_below(int index, int bound) { return index >= 0 && index < bound; }

// A tape that has been checked and evaluated.
class Tape {
 public:
  static constexpr int OPERANDS = 4;

  Tape(Call& call, const double* point, int inputs) : inputs(inputs) {
    const double* constants = call.reals(constant_count);
    steps = reinterpret_cast<const Step*>(call.integers(step_count, 3));
    cells = reinterpret_cast<const Cell*>(call.integers(cell_count, 4));
    lengths = call.integers(arrays);
    check();

    values = at_inputs(point);
    for (int i = 0; i < constant_count; i++) values[inputs + i] = constants[i];
    for (int k = 0; k < step_count; k++) {
      const auto [function, left, right] = steps[k];
      values[slot_of(k)] = apply(function, values[left], values[right]);
    }
  }

  // How every slot moves when the inputs move by `direction`.
  const double* push_forward(const double* direction) const {
    double* changes = at_inputs(direction);
    for (int k = 0; k < step_count; k++) {
      const Slopes slopes = slopes_of(k);
      changes[slot_of(k)] =
          slopes.left * changes[steps[k].left] + slopes.right * changes[steps[k].right];
    }
    return changes;
  }

  // The gradient in every slot, given that in each entry of each array.
  const double* pull_back(const double* const* in_arrays) const {
    double* gradient = blank_slots();
    for (int c = 0; c < cell_count; c++)
      gradient[cells[c].slot] += cells[c].sign * in_arrays[cells[c].array][cells[c].position];
    for (int k = step_count - 1; k >= 0; k--) {
      const Slopes slopes = slopes_of(k);
      gradient[steps[k].left] += slopes.left * gradient[slot_of(k)];
      gradient[steps[k].right] += slopes.right * gradient[slot_of(k)];
    }
    return gradient;
  }

  // Fills the arrays from the slots' values, or from their changes.
  void put_arrays(Call& call, const double* slots) const {
    double** results = take<double*>(arrays);
    for (int i = 0; i < arrays; i++) {
      results[i] = call.result(lengths[i]);
      if (lengths[i]) memset(results[i], 0, lengths[i] * sizeof(double));
    }
    for (int c = 0; c < cell_count; c++)
      results[cells[c].array][cells[c].position] = cells[c].sign * slots[cells[c].slot];
  }

  double* values;
  Size arrays;
  const int* lengths;

 private:
  int slot_of(int step) const { return inputs + constant_count + step; }

  Slopes slopes_of(int k) const {
    const auto [function, left, right] = steps[k];
    return differentiate(function, values[left], values[right], values[slot_of(k)]);
  }

  double* blank_slots() const {
    double* slots = take<double>(slot_of(step_count));
    for (int slot = 0; slot < slot_of(step_count); slot++) slots[slot] = 0;
    return slots;
  }

  double* at_inputs(const double* numbers) const {
    double* slots = blank_slots();
    for (int i = 0; i < inputs; i++) slots[i] = numbers[i];
    return slots;
  }

  void check() const {
    for (int i = 0; i < arrays; i++) require(lengths[i] >= 0, "an array's length is negative");
    for (int k = 0; k < step_count; k++) {
      const auto [function, left, right] = steps[k];
      require(is_below(function, FUNCTIONS), "a step has an unknown function");
      require(is_below(left, slot_of(k)) && is_below(right, slot_of(k)),
              "a step reads a slot that has no value yet");
    }
    for (int c = 0; c < cell_count; c++) {
      const auto [array, position, slot, sign] = cells[c];
      require(is_below(array, arrays) && is_below(position, lengths[array]),
              "a cell lies outside its array");
      require(is_below(slot, slot_of(step_count)), "a cell reads a slot that does not exist");
    }
  }

  const int inputs;
  Size constant_count, step_count, cell_count;
  const Step* steps;
  const Cell* cells;
};

}  // namespace

KERNEL(tape) {
  Size inputs;
  const double* point = call.reals(inputs);
  const Tape tape(call, point, inputs);
  tape.put_arrays(call, tape.values);
}

KERNEL(tape_forward) {
  Size inputs;
  const double* point = call.reals(inputs);
  const double* direction = call.reals(inputs);
  const Tape tape(call, point, inputs);
  tape.put_arrays(call, tape.push_forward(direction));
}

KERNEL(tape_backward) {
  Size inputs;
  const double* point = call.reals(inputs);
  const int arrays = call.operands_left() - Tape::OPERANDS;
  require(arrays >= 0, "the tape is missing");
  const double** in_arrays = take<const double*>(arrays);
  int* lengths = take<int>(arrays);
  for (int i = 0; i < arrays; i++) {
    Size length;
    in_arrays[i] = call.reals(length);
    lengths[i] = length;
  }

  const Tape tape(call, point, inputs);
  require(arrays == tape.arrays, "each of the tape's arrays needs one gradient");
  for (int i = 0; i < arrays; i++)
    require(lengths[i] == tape.lengths[i], "a gradient differs in length from its array");
  const double* gradient = tape.pull_back(in_arrays);
  double* result = call.result(inputs);
  for (int i = 0; i < inputs; i++) result[i] = gradient[i];
}
