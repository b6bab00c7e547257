// Compiles only if xla.h lays out its structures as jaxlib's header does.
#include "xla.h"
#include "xla/ffi/api/c_api.h"

#define SAME(Ours, ours, Theirs, theirs)                                \
  static_assert(offsetof(xla::Ours, ours) == offsetof(Theirs, theirs)); \
  static_assert(sizeof(xla::Ours::ours) == sizeof(Theirs{}.theirs))

SAME(Frame, extensions, XLA_FFI_CallFrame, extension_start);
SAME(Frame, api, XLA_FFI_CallFrame, api);
SAME(Frame, operands, XLA_FFI_CallFrame, args);
SAME(Frame, results, XLA_FFI_CallFrame, rets);
SAME(Buffers, count, XLA_FFI_Args, size);
SAME(Buffers, kinds, XLA_FFI_Args, types);
SAME(Buffers, at, XLA_FFI_Args, args);
SAME(Buffers, count, XLA_FFI_Rets, size);
SAME(Buffers, kinds, XLA_FFI_Rets, types);
SAME(Buffers, at, XLA_FFI_Rets, rets);
SAME(Buffer, type, XLA_FFI_Buffer, dtype);
SAME(Buffer, data, XLA_FFI_Buffer, data);
SAME(Buffer, rank, XLA_FFI_Buffer, rank);
SAME(Buffer, shape, XLA_FFI_Buffer, dims);
SAME(Extension, type, XLA_FFI_Metadata_Extension, extension_base.type);
SAME(MetadataRequest, metadata, XLA_FFI_Metadata_Extension, metadata);
SAME(Metadata, version, XLA_FFI_Metadata, api_version);
SAME(Metadata, traits, XLA_FFI_Metadata, traits);
SAME(Version, major, XLA_FFI_Api_Version, major_version);
SAME(Version, minor, XLA_FFI_Api_Version, minor_version);
SAME(Api, create_error, XLA_FFI_Api, XLA_FFI_Error_Create);
SAME(ErrorRequest, message, XLA_FFI_Error_Create_Args, message);
SAME(ErrorRequest, code, XLA_FFI_Error_Create_Args, errc);

static_assert(xla::MAJOR_VERSION == XLA_FFI_API_MAJOR && xla::MINOR_VERSION <= XLA_FFI_API_MINOR);
static_assert(xla::METADATA_REQUEST == XLA_FFI_Extension_Metadata);
static_assert(xla::BUFFER == XLA_FFI_ArgType_BUFFER && xla::BUFFER == XLA_FFI_RetType_BUFFER);
static_assert(int(xla::BOOL) == XLA_FFI_DataType_PRED && int(xla::FLOAT64) == XLA_FFI_DataType_F64);
static_assert(int(xla::INT32) == XLA_FFI_DataType_S32 && int(xla::INT64) == XLA_FFI_DataType_S64);
