// Scratch memory for one call of a kernel, and the way out of a call that cannot go on.
//
// The kernels use the C library alone, so that one small compiler can build them anywhere.
#pragma once
#include <stddef.h>
#include <stdint.h>

// The numbers are XLA's error codes.
enum class Outcome { DONE = 0, WRONG_OPERANDS = 3, OUT_OF_MEMORY = 8 };
constexpr size_t MESSAGE_BYTES = 256;

// Runs `work(argument)` with scratch memory. If it fails, `message` says why.
Outcome attempt(void (*work)(void*), void* argument, char* message);

// Ends the attempt at once. No destructor runs, so a kernel may own nothing but scratch memory.
[[noreturn]] void fail(Outcome outcome, const char* format, ...);

// Memory is handed out from the top of a block, and given back by moving the top down again.
struct Block;
struct Arena {
  Block* block;
  char* top;
  char* end;
};
inline thread_local Arena arena = {};

constexpr size_t ALIGNMENT = 64;
void open_block(size_t bytes);

// The address sanitizer sees only whole blocks, unless it is told which parts are in use.
#ifdef __SANITIZE_ADDRESS__
constexpr size_t RED_ZONE = ALIGNMENT;
void mark_taken(void* start, size_t bytes);
void mark_free_from(const Arena& place);
#else
constexpr size_t RED_ZONE = 0;
inline void mark_taken(void*, size_t) {}
inline void mark_free_from(const Arena&) {}
#endif

// An array that is not initialised. It lives until the innermost Scope ends.
template <class Item>
Item* take(size_t count) {
  size_t bytes;
  if (__builtin_mul_overflow(count, sizeof(Item), &bytes) || bytes > SIZE_MAX / 2)
    fail(Outcome::OUT_OF_MEMORY, "an array is too large");
  const size_t room = (bytes + RED_ZONE + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
  Arena& here = arena;
  if (size_t(here.end - here.top) < room) open_block(room);
  char* start = here.top;
  here.top += room;
  mark_taken(start, bytes);
  return reinterpret_cast<Item*>(start);
}

// When it ends, all that was taken during its life is given back.
class Scope {
 public:
  Scope() = default;
  Scope(const Scope&) = delete;
  ~Scope() {
    mark_free_from(start);
    arena = start;
  }

 private:
  const Arena start = arena;
};
