"""The C++ kernels: a faster way to the same numbers on a CPU. See docs/native.md."""
