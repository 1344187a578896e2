"""Treatment effects on a primary endpoint, made more precise by secondary endpoints.

The names in `__all__` are the whole public interface. The modules are not part of it.
"""

from jointfx.api import AnalysisResult, JointfxWarning, SimulationResult, analyze, load, simulate, stress
from jointfx.core.errors import InputError, JointfxError, RunError
from jointfx.version import __version__

__all__ = [
    "AnalysisResult",
    "InputError",
    "JointfxError",
    "JointfxWarning",
    "RunError",
    "SimulationResult",
    "__version__",
    "analyze",
    "load",
    "simulate",
    "stress",
]
