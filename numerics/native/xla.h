// The little of XLA's C interface for custom calls that the kernels need, so that they build with
// no jaxlib. tests/numerics/native/layout.cc holds these declarations against jaxlib's header.
#pragma once
#include <stddef.h>
#include <stdint.h>

namespace xla {

constexpr int MAJOR_VERSION = 0, MINOR_VERSION = 3;
constexpr int METADATA_REQUEST = 1;
constexpr int BUFFER = 1;
enum Type : int { BOOL = 1, INT32 = 4, INT64 = 5, FLOAT64 = 12 };

// Each structure begins with its own size, and with a list of optional extensions.
struct Extension {
  size_t size;
  int type;
  Extension* next;
};

struct Version {
  size_t size;
  Extension* extensions;
  int major, minor;
};

struct Metadata {
  size_t size;
  Version version;
  uint32_t traits;
};

struct MetadataRequest {
  Extension header;
  Metadata* metadata;
};

struct Buffer {
  size_t size;
  Extension* extensions;
  int type;
  void* data;
  int64_t rank;
  int64_t* shape;
};

struct Buffers {
  size_t size;
  Extension* extensions;
  int64_t count;
  int* kinds;
  Buffer** at;
};

struct Error;
struct ErrorRequest {
  size_t size;
  Extension* extensions;
  const char* message;
  int code;
};

struct Api {
  size_t size;
  Extension* extensions;
  Version version;
  const void* internal;
  Error* (*create_error)(ErrorRequest*);
};

struct Frame {
  size_t size;
  Extension* extensions;
  const Api* api;
  void* context;
  int stage;
  Buffers operands, results;
};

}  // namespace xla
