#include "call.h"

#include <stdio.h>
#include <string.h>

namespace {

constexpr int64_t LONGEST_AXIS = 1 << 27;  // so that a sum of several lengths is still an int
constexpr Outcome WRONG = Outcome::WRONG_OPERANDS;

size_t item_bytes(int type) { return type == xla::BOOL ? 1 : type == xla::INT32 ? 4 : 8; }

size_t bytes_per_problem(const xla::Buffer& array) {
  size_t bytes = item_bytes(array.type);
  for (int axis = 1; axis < array.rank; axis++) bytes *= array.shape[axis];
  return bytes;
}

void require_arrays(const xla::Buffers& arrays) {
  for (int i = 0; i < arrays.count; i++) {
    require(arrays.kinds[i] == xla::BUFFER, "only arrays can be passed");
    const xla::Buffer& array = *arrays.at[i];
    const int type = array.type;
    require(type == xla::FLOAT64 || type == xla::INT64 || type == xla::INT32 || type == xla::BOOL,
            "an array is not of float64, int64, int32 or bool");
    require(array.rank > 0, "an array has no axis of problems");
  }
}

struct Job {
  const Kernel& kernel;
  const xla::Buffers &operands, &results;
};

void run_each_problem(void* argument) {
  const auto& [kernel, operands, results] = *static_cast<Job*>(argument);
  require_arrays(operands);
  require_arrays(results);
  require(results.count > 0, "no result is asked for");
  const int64_t problems = results.at[0]->shape[0];
  for (int i = 0; i < results.count; i++)
    require(results.at[i]->shape[0] == problems, "the results differ in their number of problems");

  for (int64_t problem = 0; problem < problems; problem++) {
    Scope scope;
    Call call(operands, results, problem, problems);
    kernel.body(call);
    call.finish();
  }
}

}  // namespace

void* Call::next_array(Side side, int type, const Size* const* axes, int rank) {
  const xla::Buffers& arrays = side == OPERAND ? operands : results;
  const char* what = side == OPERAND ? "operand" : "result";
  const int position = used[side]++;
  if (position >= arrays.count) fail(WRONG, "%s %d is missing", what, position);

  const xla::Buffer& array = *arrays.at[position];
  const bool is_shared = array.shape[0] == 1;
  if (array.type != type) fail(WRONG, "%s %d has the wrong type", what, position);
  if (array.rank != rank + 1)
    fail(WRONG, "%s %d has rank %d, not %d", what, position, int(array.rank - 1), rank);
  if (!is_shared && array.shape[0] != problems)
    fail(WRONG, "%s %d has the wrong number of problems", what, position);
  for (int axis = 0; axis < rank; axis++) {
    const int64_t length = array.shape[axis + 1];
    if (length > LONGEST_AXIS) fail(WRONG, "%s %d is too large", what, position);
    int& expected = axes[axis]->length;
    if (expected == Size::UNKNOWN) expected = length;
    if (length != expected)
      fail(WRONG, "axis %d of %s %d has length %d, not %d", axis, what, position, int(length),
           expected);
  }
  return static_cast<char*>(array.data) + (is_shared ? 0 : problem * bytes_per_problem(array));
}

Matrix Call::matrix(const Size& rows, const Size& columns) {
  const double* numbers = reals(rows, columns);
  return load(numbers, rows, columns);
}

Matrix Call::vector(const Size& length) {
  const double* numbers = reals(length);
  return load(numbers, 1, length);
}

int Call::integer(int least, int most) {
  const int value = *integers();
  if (value < least || value > most)
    fail(WRONG, "operand %d is %d, outside %d to %d", used[OPERAND] - 1, value, least, most);
  return value;
}

Indices Call::indices(const Size& count, int bound) {
  const int* at = integers(count);
  for (int i = 0; i < count; i++)
    if (at[i] < 0 || at[i] >= bound)
      fail(WRONG, "operand %d has index %d, outside 0 to %d", used[OPERAND] - 1, at[i], bound - 1);
  return {at, count};
}

void Call::put_zeros() {
  while (wants_more()) {
    const xla::Buffer& array = *results.at[used[RESULT]++];
    const size_t bytes = bytes_per_problem(array);
    if (bytes) memset(static_cast<char*>(array.data) + problem * bytes, 0, bytes);
  }
}

void Call::finish() const {
  if (used[OPERAND] < operands.count) fail(WRONG, "operand %d is left over", used[OPERAND]);
  if (wants_more()) fail(WRONG, "result %d is left over", used[RESULT]);
}

Outcome Kernel::run(const xla::Buffers& operands, const xla::Buffers& results,
                    char* message) const {
  Job job = {*this, operands, results};
  char cause[MESSAGE_BYTES];
  const Outcome outcome = attempt(run_each_problem, &job, cause);
  if (outcome != Outcome::DONE)
    snprintf(message, MESSAGE_BYTES, "tinbergen's kernel %.40s: %.190s", name, cause);
  return outcome;
}

xla::Error* Kernel::serve_xla(const xla::Frame& frame) const {
  // When a kernel is registered, XLA asks which version of the interface it was written for.
  if (frame.extensions && frame.extensions->type == xla::METADATA_REQUEST) {
    xla::Metadata& metadata = *reinterpret_cast<xla::MetadataRequest*>(frame.extensions)->metadata;
    metadata.version = {sizeof(xla::Version), nullptr, xla::MAJOR_VERSION, xla::MINOR_VERSION};
    metadata.traits = 0;
    return nullptr;
  }
  char message[MESSAGE_BYTES];
  const Outcome outcome = run(frame.operands, frame.results, message);
  if (outcome == Outcome::DONE) return nullptr;
  xla::ErrorRequest request = {sizeof request, nullptr, message, int(outcome)};
  return frame.api->create_error(&request);
}

// Another compiler rounds differently, so it is part of what identifies a build.
EXPORT const char* compiler_version() {
#ifdef __clang__
  return "Clang " __clang_version__;
#else
  return "GCC " __VERSION__;
#endif
}
