"""The sandwich variance over clusters, corrected for there being few of them.

With H the linear design's hat matrix, c the least squares weights of arm's coefficient and e the residuals, CR2 is the
sum over clusters of (a' e)^2, where a = (I - H)^(-1/2) c within the cluster's own rows and columns.
"""

import math

import numpy as np

from jointfx.core.clusters import Clusters
from jointfx.models.sample import Sample

FITTED_EXACTLY = 1e-8  # 1 - leverage below which a direction leaves no residual


def cr2(sample: Sample, clusters: Clusters) -> tuple[float, float]:
    """Of a continuous primary endpoint, with its degrees of freedom."""
    basis = sample.orthonormal_design
    weights = basis[:, -1] / (basis[:, -1] @ sample.arm)
    for size in np.unique(clusters.sizes):
        rows = clusters.order[clusters.starts[clusters.sizes == size, None] + np.arange(size)]
        axes, roots, _ = np.linalg.svd(basis[rows], full_matrices=False)
        stretch = np.sqrt(inverse_share(1 - roots**2)) - 1
        weights[rows] += (axes @ (stretch * (weights[rows][:, None] @ axes)[:, 0])[..., None])[..., 0]
    residuals = sample.residuals(sample.outcomes[:, 0])
    return float(np.square(clusters.sums(weights * residuals)).sum()), _satterthwaite(basis, clusters, weights)


def inflated(sample: Sample, clusters: Clusters, influences: np.ndarray) -> tuple[float, float]:
    """The like for any estimate, from its (n,) influences. Without covariates the correction is CR2's exactly."""
    basis, factors = sample.orthonormal_design, inflation_factors(sample, clusters)
    degrees = _satterthwaite(basis, clusters, basis[:, -1] * np.sqrt(factors)[clusters.codes])
    return float(factors @ clusters.sums(influences) ** 2), degrees


def inflation_factors(sample: Sample, clusters: Clusters) -> np.ndarray:
    """c'c / c'(I - H)c in each cluster: what its squared influence loses by having been fitted."""
    basis = sample.orthonormal_design
    own, fitted = clusters.sums(basis[:, -1] ** 2), np.square(clusters.sums(basis.T * basis[:, -1])).sum(axis=0)
    # A cluster that says nothing of arm's linear coefficient may still move another estimate.
    return inverse_share(1 - np.divide(fitted, own, out=np.zeros_like(own), where=own > 1e-20))


def inverse_share(shares: np.ndarray) -> np.ndarray:
    """What is fitted exactly, such as someone alone at a level of a covariate, says nothing of the variance."""
    return np.divide(1.0, shares, out=np.zeros_like(shares), where=shares > FITTED_EXACTLY)


def _satterthwaite(basis: np.ndarray, clusters: Clusters, weights: np.ndarray) -> float:
    """tr(P)^2 / tr(PP), where P is the covariance of the clusters' a'e if all rows are independent and alike."""
    own, projected = clusters.sums(weights**2), clusters.sums(basis.T * weights)
    fitted = np.square(projected).sum(axis=0)
    trace_of_square = own @ (own - 2 * fitted) + np.square(projected @ projected.T).sum()
    return (own - fitted).sum() ** 2 / trace_of_square if trace_of_square > 0 else math.nan
