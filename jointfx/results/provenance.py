"""Which software made a result."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version

from jointfx.results.base import FileChecksum, Provenance
from jointfx.version import __version__

LIBRARIES = ("numba", "numpy", "pandas", "scipy")
_version = cache(version)


def provenance(data_sha256: str | None = None, data_files: Sequence[FileChecksum] = ()) -> Provenance:
    libraries = {name: _version(name) for name in LIBRARIES}
    return Provenance(jointfx=__version__, libraries=libraries, data_sha256=data_sha256, data_files=list(data_files))
