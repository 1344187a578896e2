"""The software that a chunk's bytes depend on."""

import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from jointfx.results.provenance import provenance

PACKAGE = Path(__file__).parent.parent


@cache
def software() -> dict[str, str]:
    """Versions by name. The source's digest tells apart two installs from git that share a version number."""
    made_by = provenance()
    return {"jointfx": made_by.jointfx, **made_by.libraries, "jointfx source": _source_digest()}


def differences(here: Mapping[str, str], there: Mapping[str, str]) -> str:
    """Such as "numpy 2.0.1 (here 2.1.0)"; empty if there are none."""
    return ", ".join(
        f"{name} {there.get(name)} (here {ours})" for name, ours in here.items() if there.get(name) != ours
    )


def _source_digest() -> str:
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("[!.]*.py")):
        digest.update(name.encode() + (PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
