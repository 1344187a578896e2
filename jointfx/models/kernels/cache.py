"""Where compiled kernels are kept between runs."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np

from jointfx.core.folders import check_writable


@cache
def cache_folder() -> Path | None:
    """A private, writable folder for this source on this processor, or None if there is no such place."""
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # numba unpickles what it finds, so nobody else may be able to write here.
            if hasattr(os, "getuid") and (root.lstat().st_uid != os.getuid() or root.stat().st_mode & 0o022):
                continue
            folder = root / _build_key()
            folder.mkdir(exist_ok=True)
            check_writable(folder)
            return folder
    return None


def _roots() -> Iterator[Path]:
    for variable in ("JOINTFX_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "jointfx"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "jointfx"
    with suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"jointfx-{os.getuid() if hasattr(os, 'getuid') else 'cache'}"


def _build_key() -> str:
    """numba notices no change in a callee's file, and races when unlike cluster nodes share one index."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    processor = [llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")]
    with suppress(RuntimeError):
        processor.append(llvm.get_host_cpu_features().flatten())
    digest.update(repr((__file__, sys.version, numba.__version__, np.__version__, processor)).encode())
    return digest.hexdigest()[:16]
