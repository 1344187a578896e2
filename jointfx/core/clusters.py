"""Which participants were randomized together."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Clusters:
    codes: np.ndarray  # (n,) each row's cluster, from 0 with no gaps
    sizes: np.ndarray  # (clusters,)
    order: np.ndarray  # (n,) the rows, cluster by cluster
    starts: np.ndarray  # (clusters,) places in `order`

    @classmethod
    def of(cls, labels: np.ndarray) -> "Clusters":
        _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        return cls(codes, sizes, np.argsort(codes, kind="stable"), sizes.cumsum() - sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def first_rows(self) -> np.ndarray:
        return self.order[self.starts]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(..., n) to (..., clusters)."""
        return np.add.reduceat(values[..., self.order], self.starts, axis=-1)

    def members(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of these clusters, which may repeat, and for each row its cluster's place among them."""
        sizes = self.sizes[chosen]
        places = np.arange(len(chosen)).repeat(sizes)
        return self.order[np.arange(len(places)) + (self.starts[chosen] - sizes.cumsum() + sizes)[places]], places

    def varies_within(self, values: np.ndarray) -> np.ndarray:
        """(clusters,)"""
        return self.sums(1 * (values != values[self.first_rows][self.codes])) > 0


def by_unit(clusters: Clusters | None, influences: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(batch, k, n) influences and (batch, n) weights of rows, as those of the independent units: rows or clusters."""
    if clusters is None:
        return influences, weights
    copies = clusters.sums(weights) / clusters.sizes
    return clusters.sums(influences * weights[:, None]) / copies[:, None].clip(1e-300), copies
