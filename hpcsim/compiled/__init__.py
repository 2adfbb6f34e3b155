"""The means to write kernels: the compiler's cache, and explicit vector lanes."""
