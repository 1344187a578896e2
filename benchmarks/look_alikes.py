"""Synthetic trials with the shapes of five real ones: their sizes, endpoints, covariates and missing values."""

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


GRADES, FEW, SEVEN = (0.03, 0.17, 0.38, 0.32, 0.1), (0.91, 0.09), (0.08, 0.3, 0.27, 0.16, 0.11, 0.07, 0.01)
SHAPES = {
    "arthritis": Shape(302, (GRADES,) * 3, (0.75, 0.65, 0.75), (0.03, 0.01, 0.02), {"baseline": 5}),
    "toenail": Shape(294, (FEW,) * 3, (0.93, 0.85, 0.99), (0.1, 0.1, 0.17), {"baseline": 2}),
    "star": Shape(2605, ((),) * 3, (0.85, 0.8, 0.75), (0, 0, 0), {"school": 78}, ("school",)),
    "actg175": Shape(1054, ((0.73, 0.27), (), ()), (-0.6, 0.6, 0.8), (0, 0, 0.38), {"count": 0, "site": 3}, ("site",)),
    "schizo": Shape(2128, ((), (), SEVEN), (0.99, 0.97, 0.8), (0.003, 0.003, 0.005)),
}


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
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(spec))
    return path
