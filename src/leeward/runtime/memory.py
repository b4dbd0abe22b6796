"""Cheaper memory for a large solve.

Each first touch of a 4 kB page is a fault, and PETSc and DOLFINx touch a million of them in short-lived
arrays. Huge pages, reused in place of being returned, spare most of those faults.
"""

import ctypes
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager

# In bytes. Smaller solves spend no time worth saving in page faults.
_WORTHWHILE = 50_000_000
# The parameters of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4
# What glibc settles on by itself once it has seen large arrays.
_USUAL = {_TRIM_THRESHOLD: 64 << 20, _MMAP_THRESHOLD: 32 << 20, _MMAP_MAX: 65536}


@contextmanager
def large_heap(size: int) -> Iterator[None]:
    """Let glibc serve about `size` bytes from one heap of huge pages, unless the user has tuned it."""
    is_tuned = any(
        name.startswith(("MALLOC_", "GLIBC_TUNABLES")) and value for name, value in os.environ.items()
    )
    if size < _WORTHWHILE or is_tuned or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        yield
        return
    libc.malloc.restype = ctypes.c_void_p
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    if start := libc.malloc(ctypes.c_size_t(size)):
        # Only addresses are reserved: a page becomes memory when it is first written.
        page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(start))
    try:
        yield
    finally:
        for parameter, value in _USUAL.items():
            libc.mallopt(parameter, value)
        libc.malloc_trim(0)
