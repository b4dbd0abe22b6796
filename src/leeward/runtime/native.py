"""The package's own C loops, compiled through CFFI on first use."""

import hashlib
import importlib.util
import re
import sysconfig
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from leeward.runtime.cache import in_cache

_C_TYPES = {"d": "double[]", "i": "int[]", "B": "unsigned char[]"}


class Kernels:
    """The functions of a C file that are not `static`, callable with NumPy arrays."""

    def __init__(self, module: Any) -> None:
        self._module, self.ffi = module, module.ffi

    def __getattr__(self, name: str) -> Any:
        function, ffi = getattr(self._module.lib, name), self.ffi

        def plain(argument: Any) -> Any:
            if isinstance(argument, np.ndarray):
                return ffi.from_buffer(_C_TYPES[argument.dtype.char], argument)
            return ffi.NULL if argument is None else argument

        def call(*arguments: Any) -> Any:
            return function(*map(plain, arguments))

        setattr(self, name, call)
        return call


@cache
def kernels(source: Path) -> Kernels:
    return in_cache(lambda folder: _load(source, folder))


def _load(source: Path, folder: Path) -> Kernels:
    text = source.read_text(encoding="utf-8")
    name = f"leeward_{source.stem}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    binary = folder / (name + sysconfig.get_config_var("EXT_SUFFIX"))
    if not binary.exists():
        import cffi

        builder = cffi.FFI()
        builder.cdef(
            ";".join(re.findall(r"^(?:void|int|long|double) \w+\([^)]*\)", text, re.MULTILINE)) + ";"
        )
        builder.set_source(name, text, extra_compile_args=["-O3", "-g0", "-fno-math-errno"])
        # Built aside and renamed, so that a race between ranks or a kill leaves no half-written file.
        with tempfile.TemporaryDirectory(dir=binary.parent) as scratch:
            Path(builder.compile(tmpdir=scratch)).replace(binary)
    spec = importlib.util.spec_from_file_location(name, binary)
    assert spec is not None
    return Kernels(importlib.util.module_from_spec(spec))
