"""Synthetic trials with the shapes of real ones: their sizes, endpoints, covariates and missing values.

Two endpoints with loadings of 1 are nested, as death is within a composite. With 1 and -1 they exclude each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy import special


@dataclass(frozen=True)
class Shape:
    n: int
    shares: tuple[tuple[float, ...], ...]  # of each endpoint's levels; none if it is continuous
    loadings: tuple[float, ...]
    missing: tuple[float, ...]
    covariates: dict[str, int] = field(default_factory=dict)  # with their numbers of levels; 0 if continuous
    strata: tuple[str, ...] = ()
    estimators: tuple[str, ...] = ()  # none: the default ones


def risk(share: float) -> tuple[float, float]:
    return 1 - share, share


COMPLETE, GUARDED = (0, 0, 0, 0), ("saturated", "guarded")
BASELINE, FLAGS = {"sex": 2, "age": 0, "severe": 2}, {"sex": 2, "smoker": 2, "severe": 2}
GRADES, FEW, SEVEN = (0.03, 0.17, 0.38, 0.32, 0.1), (0.91, 0.09), (0.08, 0.3, 0.27, 0.16, 0.11, 0.07, 0.01)
SHAPES = {
    "arthritis": Shape(302, (GRADES,) * 3, (0.75, 0.65, 0.75), (0.03, 0.01, 0.02), {"baseline": 5}),
    "toenail": Shape(294, (FEW,) * 3, (0.93, 0.85, 0.99), (0.1, 0.1, 0.17), {"baseline": 2}),
    "star": Shape(2605, ((),) * 3, (0.85, 0.8, 0.75), (0, 0, 0), {"school": 78}, ("school",)),
    "actg175": Shape(1054, ((0.73, 0.27), (), ()), (-0.6, 0.6, 0.8), (0, 0, 0.38), {"count": 0, "site": 3}, ("site",)),
    "schizo": Shape(2128, ((), (), SEVEN), (0.99, 0.97, 0.8), (0.003, 0.003, 0.005)),
    "two_nested": Shape(250, (risk(0.42), (), (), risk(0.38)), (1, 0.9, 0.6, 1), COMPLETE, {"sex": 2, "age": 0}),
    "two_small": Shape(60, ((), risk(0.35), risk(0.3), ()), (0.3, 0.4, 0.8, 0.5), (0.1,) * 4, {"age": 0}),
    "three_imputed": Shape(240, (risk(0.35), risk(0.3), risk(0.1), ()), (1, 1, 0.75, -0.4), (0.1,) * 4, BASELINE),
    "three_large": Shape(5000, (risk(0.25), (), risk(0.1), risk(0.05)), (1, 0.1, 0.95, 0.7), (0, 0.01, 0, 0), BASELINE),
    "four_rare": Shape(200, (risk(0.06), risk(0.04), risk(0.05), risk(0.05)), (0.65, 0.95, 0.95, 0.9), COMPLETE, FLAGS),
    "four_small": Shape(
        115, (risk(0.85), risk(0.85), risk(0.75), risk(0.95)), (0.4, 1, 0.6, 0.8), (0.1, 0, 0, 0), BASELINE
    ),
    "four_large": Shape(
        2200, (risk(0.8), risk(0.7), risk(0.1), risk(0.02)), (1, 0.97, -1, -0.5), (0.005,) * 4, BASELINE
    ),
    "sites_80": Shape(3000, (risk(0.3), (), ()), (0.6, 0.7, 0.6), (0, 0, 0), {"site": 80}, estimators=GUARDED),
    "sites_200": Shape(3000, (risk(0.3), (), ()), (0.6, 0.7, 0.6), (0, 0, 0), {"site": 200}, estimators=GUARDED),
}


def specs(names: Sequence[str], folder: Path) -> list[Path]:
    """Each name is a look-alike's, or the path of a spec. None stands for every look-alike."""
    return [write(name, folder) if name in SHAPES else Path(name) for name in names or SHAPES]


def write(name: str, folder: Path) -> Path:
    """Its CSV file and its spec, whose path is returned."""
    shape, rng = SHAPES[name], np.random.default_rng(2026)
    table = pd.DataFrame({"arm": np.arange(shape.n) % 2})
    explained = np.zeros(shape.n)
    for column, levels in shape.covariates.items():
        table[column] = rng.integers(levels, size=shape.n) if levels else rng.normal(size=shape.n)
        explained += 0.3 * (rng.normal(size=levels)[table[column]] if levels else table[column])
    factor, endpoints = 0.35 * (table.arm - 0.5) + rng.normal(size=shape.n), []
    for j, (shares, loading, missing) in enumerate(zip(shape.shares, shape.loadings, shape.missing, strict=True)):
        values = explained + loading * factor + np.sqrt(1 - loading**2) * rng.normal(size=shape.n)
        if shares:
            values = np.searchsorted(special.ndtri(np.cumsum(shares)[:-1]), values)
        table[f"y{j}"] = np.where(rng.random(shape.n) < missing, np.nan, values)
        endpoints.append({"column": f"y{j}", "type": {0: "continuous", 2: "binary"}.get(len(shares), "ordinal")})
    table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
    types = {column: "categorical" if levels else "continuous" for column, levels in shape.covariates.items()}
    spec = {
        "data": f"{name}.csv",
        "treatment": {"column": "arm"},
        "primary": endpoints[0],
        "secondary": endpoints[1:],
        "covariates": [{"column": column, "type": kind} for column, kind in types.items()],
        "strata": list(shape.strata),
    }
    spec |= {"estimators": list(shape.estimators)} if shape.estimators else {}
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(spec))
    return path
