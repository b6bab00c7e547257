// How a kernel is declared, reads its operands and writes its results.
//
//     KERNEL(stein) {
//       Size rows, columns;
//       const Matrix a = call.matrix(rows, rows);
//       const Matrix b = call.matrix(columns, columns);
//       const Matrix c = call.matrix(rows, columns);
//       call.put(solve_stein(a, b, c));
//     }
//
// Operands are read in order, one to a statement, and results are written in order. Each is checked
// for its type and shape, and none may be left over. A mismatch ends the call with an error.
//
// The body sees one problem. Every array has a first axis of problems that it does not see; an
// operand whose first axis has length one serves them all.
#pragma once
#include "matrix.h"
#include "xla.h"

// The length of an axis. Unless it is given, the first operand that has the axis sets it.
class Size {
 public:
  Size(int length = UNKNOWN) : length(length) {}
  Size(const Size&) = delete;
  operator int() const { return length; }

 private:
  friend class Call;
  static constexpr int UNKNOWN = INT32_MIN;
  mutable int length;
};

class Call {
 public:
  Call(const xla::Buffers& operands, const xla::Buffers& results, int64_t problem, int64_t problems)
      : operands(operands), results(results), problem(problem), problems(problems) {}

  // Operands. A Matrix is the kernel's own copy.
  Matrix matrix(const Size& rows, const Size& columns);
  Matrix vector(const Size& length);
  double number() { return *reals(); }
  int integer(int least, int most);
  Indices indices(const Size& count, int bound);  // each from 0 to bound - 1

  // Operands of any rank, in place. Integers come unchecked: `require` what the kernel relies on.
  template <class... Sizes>
  const double* reals(const Sizes&... shape) {
    return next<double>(OPERAND, xla::FLOAT64, shape...);
  }
  template <class... Sizes>
  const int* integers(const Sizes&... shape) {
    return next<int>(OPERAND, xla::INT32, shape...);
  }
  int operands_left() const { return operands.count - used[OPERAND]; }

  // Results.
  void put(const Matrix& x) { store(x, result(x.rows, x.columns)); }
  void put_vector(const Matrix& x) { store(x, result(x.columns)); }
  void put_number(double x) { *result() = x; }
  void put_flag(bool x) { *next<bool>(RESULT, xla::BOOL) = x; }
  void put_integer(int64_t x) { *next<int64_t>(RESULT, xla::INT64) = x; }

  // A result of any rank, in place. The kernel must write all of it.
  template <class... Sizes>
  double* result(const Sizes&... shape) {
    return next<double>(RESULT, xla::FLOAT64, shape...);
  }

  // Whether the caller asks for further results, such as a gradient.
  bool wants_more() const { return used[RESULT] < results.count; }
  // Fills all further results with zeros.
  void put_zeros();

  void finish() const;

 private:
  enum Side { OPERAND, RESULT };

  template <class Item, class... Sizes>
  Item* next(Side side, xla::Type type, const Sizes&... shape) {
    return static_cast<Item*>(next_sized(side, type, static_cast<const Size&>(shape)...));
  }
  template <class... Sizes>
  void* next_sized(Side side, xla::Type type, const Sizes&... shape) {
    const Size* axes[] = {&shape..., nullptr};
    return next_array(side, type, axes, sizeof...(shape));
  }
  void* next_array(Side side, int type, const Size* const* axes, int rank);

  const xla::Buffers &operands, &results;
  const int64_t problem, problems;
  int used[2] = {0, 0};
};

inline void require(bool condition, const char* otherwise) {
  if (!condition) fail(Outcome::WRONG_OPERANDS, "%s", otherwise);
}

struct Kernel {
  const char* name;
  void (*body)(Call&);

  xla::Error* serve_xla(const xla::Frame& frame) const;
  Outcome run(const xla::Buffers& operands, const xla::Buffers& results, char* message) const;
};

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// A kernel has two doors: one for XLA, and one for NumPy arrays.
#define KERNEL(name)                                                                    \
  static void name##_body(Call&);                                                       \
  EXPORT xla::Error* xla_##name(const xla::Frame* frame) {                              \
    return Kernel{#name, name##_body}.serve_xla(*frame);                                \
  }                                                                                     \
  EXPORT Outcome host_##name(const xla::Buffers* operands, const xla::Buffers* results, \
                             char* message) {                                           \
    return Kernel{#name, name##_body}.run(*operands, *results, message);                \
  }                                                                                     \
  static void name##_body(Call& call)
