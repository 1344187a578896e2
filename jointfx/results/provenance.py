"""Which software made a result."""

from importlib.metadata import version

from jointfx.results.analysis import Provenance
from jointfx.version import __version__

LIBRARIES = ("numba", "numpy", "pandas", "scipy")


def provenance(data_sha256: str | None = None) -> Provenance:
    libraries = {name: version(name) for name in LIBRARIES}
    return Provenance(jointfx=__version__, libraries=libraries, data_sha256=data_sha256)
