"""Quantiles of Student's t, without the import of SciPy that a short run cannot afford."""

from statistics import NormalDist


def student_quantile(probability: float, degrees: int) -> float:
    """To three decimals for 10 degrees of freedom or more (Abramowitz and Stegun, 26.7.5).

    >>> student_quantile(0.975, 15)
    2.131
    """
    z = NormalDist().inv_cdf(probability)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return round(sum(term / degrees**k for k, term in enumerate(terms)), 3)
