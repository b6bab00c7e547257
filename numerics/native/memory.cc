#include "memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

struct Block {
  Block* next;
  char* start;
  char* end;
};

namespace {

constexpr size_t BLOCK_BYTES = size_t(2) << 20;
constexpr size_t MOST_KEPT_BYTES = size_t(32) << 20;

// Fresh pages cost more than a small model's solution, so blocks wait on a shelf between calls.
// Each thread keeps to one shelf, and a thread that ends leaves its blocks to a later one.
constexpr unsigned SHELVES = 64;
Block* shelves[SHELVES];
unsigned threads_seen;

struct Thread {
  Block** shelf;
  jmp_buf exit;
  Outcome outcome;
  char* message;
};
thread_local Thread thread;

Block* new_block(size_t bytes) {
  Block* block = static_cast<Block*>(malloc(sizeof(Block) + ALIGNMENT + bytes));
  if (!block) return nullptr;
  char* start = reinterpret_cast<char*>(block + 1);
  start += -reinterpret_cast<uintptr_t>(start) % ALIGNMENT;
  *block = {nullptr, start, start + bytes};
  mark_free_from({block, block->start, block->end});
  return block;
}

// Keeps as many of the first blocks as fit in `bytes`, and frees the others.
Block* trim(Block* first, size_t bytes) {
  Block** link = &first;
  for (; *link && size_t((*link)->end - (*link)->start) <= bytes; link = &(*link)->next)
    bytes -= (*link)->end - (*link)->start;
  while (Block* block = *link) {
    *link = block->next;
    free(block);
  }
  return first;
}

Block* swap_with_shelf(Block* blocks) {
  if (!thread.shelf)
    thread.shelf = &shelves[__atomic_fetch_add(&threads_seen, 1, __ATOMIC_RELAXED) % SHELVES];
  return __atomic_exchange_n(thread.shelf, blocks, __ATOMIC_ACQ_REL);
}

__attribute__((noinline)) void run_until_failure(void (*work)(void*), void* argument) {
  if (!setjmp(thread.exit)) work(argument);
}

}  // namespace

Outcome attempt(void (*work)(void*), void* argument, char* message) {
  Block* first = swap_with_shelf(nullptr);
  if (!first) first = new_block(BLOCK_BYTES);
  if (!first) {
    snprintf(message, MESSAGE_BYTES, "out of memory");
    return Outcome::OUT_OF_MEMORY;
  }
  arena = {first, first->start, first->end};
  thread.outcome = Outcome::DONE;
  thread.message = message;
  run_until_failure(work, argument);
  mark_free_from({first, first->start, first->end});
  arena = {};

  Block* displaced = swap_with_shelf(trim(first, MOST_KEPT_BYTES));
  trim(displaced, 0);
  return thread.outcome;
}

void fail(Outcome outcome, const char* format, ...) {
  va_list details;
  va_start(details, format);
  vsnprintf(thread.message, MESSAGE_BYTES, format, details);
  va_end(details);
  thread.outcome = outcome;
  longjmp(thread.exit, 1);
}

void open_block(size_t bytes) {
  Block** link = &arena.block->next;
  while (*link && size_t((*link)->end - (*link)->start) < bytes) link = &(*link)->next;
  if (!*link) *link = new_block(bytes > BLOCK_BYTES / 4 ? bytes + 2 * BLOCK_BYTES : BLOCK_BYTES);
  if (!*link) fail(Outcome::OUT_OF_MEMORY, "out of memory, asking for %.0f MB more", bytes / 1e6);
  arena = {*link, (*link)->start, (*link)->end};
}

#ifdef __SANITIZE_ADDRESS__
// All bits set is a NaN or a negative index, so whatever is read before it is written shows.
void mark_taken(void* start, size_t bytes) {
  ASAN_UNPOISON_MEMORY_REGION(start, bytes);
  memset(start, 0xff, bytes);
}

void mark_free_from(const Arena& place) {
  const bool in_this_block = place.block == arena.block && arena.top >= place.top;
  ASAN_POISON_MEMORY_REGION(place.top, (in_this_block ? arena.top : place.end) - place.top);
  for (Block* block = place.block->next; block && !in_this_block; block = block->next)
    ASAN_POISON_MEMORY_REGION(block->start, block->end - block->start);
}
#endif
