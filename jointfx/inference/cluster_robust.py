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
    variance = float(np.square(clusters.sums(weights * residuals)).sum())
    return variance, satterthwaite(basis, weights, clusters, working_icc(sample))


def inflated(sample: Sample, clusters: Clusters, influences: np.ndarray) -> tuple[float, float]:
    """The like for any estimate, from its (n,) influences. Without covariates the correction is CR2's exactly."""
    basis, factors = sample.orthonormal_design, inflation_factors(sample, clusters)
    weights = basis[:, -1] * np.sqrt(factors)[clusters.codes]
    return float(factors @ clusters.sums(influences) ** 2), satterthwaite(basis, weights, clusters, working_icc(sample))


def inflation_factors(sample: Sample, clusters: Clusters) -> np.ndarray:
    """c'c / c'(I - H)c in each cluster: what its squared influence loses by having been fitted."""
    basis = sample.orthonormal_design
    own, fitted = clusters.sums(basis[:, -1] ** 2), np.square(clusters.sums(basis.T * basis[:, -1])).sum(axis=0)
    # A cluster that says nothing of arm's linear coefficient may still move another estimate.
    return inverse_share(1 - np.divide(fitted, own, out=np.zeros_like(own), where=own > 1e-20))


def inverse_share(shares: np.ndarray) -> np.ndarray:
    """What is fitted exactly, such as someone alone at a level of a covariate, says nothing of the variance."""
    return np.divide(1.0, shares, out=np.zeros_like(shares), where=shares > FITTED_EXACTLY)


def satterthwaite(basis: np.ndarray, weights: np.ndarray, clusters: Clusters | None = None, icc: float = 0.0) -> float:
    """The degrees of freedom of the sum over clusters, or else rows, of (weights' residuals)^2: tr(P)^2 / tr(PP).

    P is the covariance of those terms if rows have equal variances, and this correlation within a cluster. With none
    they are Bell and McCaffrey's (2002), and with an estimated one Imbens and Kolesar's (2016). `basis` is the
    design's (n, p) orthonormal one. P is a diagonal matrix plus F'MF, where F has 2p rows, and is never formed.
    """
    sums = clusters.sums if clusters else np.asarray
    projected, totals, members = sums(basis.T * weights), sums(weights), sums(basis.T)
    diagonal = (1 - icc) * sums(weights**2) + icc * totals**2
    identity = np.eye(len(projected))
    factor = np.vstack([projected, members * totals])
    middle = np.block(
        [[icc * members @ members.T - (1 - icc) * identity, -icc * identity], [-icc * identity, 0 * identity]]
    )
    rest, product = (factor * (middle @ factor)).sum(axis=0), middle @ (factor @ factor.T)
    trace_of_square = diagonal @ (diagonal + 2 * rest) + (product * product.T).sum()
    return (diagonal + rest).sum() ** 2 / trace_of_square if trace_of_square > 0 else math.nan


def working_icc(sample: Sample) -> float:
    """Imbens and Kolesar's: the mean product of two residuals of one cluster, over the mean square."""
    assert sample.clusters
    residuals, sizes = sample.residuals(sample.columns[sample.column_of(0)]), sample.clusters.sizes
    squares = residuals @ residuals
    products = np.square(sample.clusters.sums(residuals)).sum() - squares
    return float(np.clip(products / (sizes @ (sizes - 1)) / (squares / sample.n), 0, 1)) if squares > 0 else 0.0


def intraclass_correlation(sample: Sample, endpoint: int) -> float:
    """By analysis of variance, given arm and covariates. Categories and times count as their normal scores.

    The residuals' sums of squares, in all and between clusters, are equated to their expectations.
    """
    clusters, basis, column = sample.clusters, sample.orthonormal_design, sample.columns[sample.column_of(endpoint)]
    assert clusters
    residuals, sizes, projected = sample.residuals(column), clusters.sizes, clusters.sums(basis.T)
    fitted = np.square(projected).sum(axis=0)
    fitted_twice = (projected @ projected.T @ projected * projected).sum(axis=0)
    expectations = [
        [sample.residual_df, (sizes - fitted).sum()],
        [(1 - fitted / sizes).sum(), (sizes - 2 * fitted + fitted_twice / sizes).sum()],
    ]
    observed = [residuals @ residuals, (clusters.sums(residuals) ** 2 / sizes).sum()]
    if abs(np.linalg.det(expectations)) < 1e-6 or not observed[0] > 0:
        return math.nan
    within, between = np.linalg.solve(expectations, observed)
    return float(between / (within + between))
