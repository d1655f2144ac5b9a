"""The coefficients of a proved scheme at any precision, with the factor L of its covariance."""

from collections.abc import Mapping
from decimal import Context, Decimal
from fractions import Fraction
from operator import mul
from typing import Any

from verify.emitting import DOUBLE_DIGITS
from verify.number_field import as_fraction
from verify.reading import read_constant
from verify.schemes import flows, splitting
from verify.schemes.covariance import _eliminate
from verify.schemes.exact import nearby_fraction

_GUARD_DIGITS = 40  # elimination loses the digits of its smallest pivot

_USES = {
    flows.KIND: [
        "One step follows exp(Z[1]), then exp(Z[2]) and so on, each for unit time, where",
        "Z[j] = c[j] h V0 + sqrt(h) (sum over i of S[j][i] Vi), for Stratonovich's fields V.",
        "For each Brownian motion i, the column S[.][i] is L times new standard normals,",
        "so that its covariance is R = L L^T.",
    ],
    splitting.KIND: [
        "One step follows exp(drift_before h V0), each exp(Wi Vi), then exp(drift_after h V0).",
        "The Brownian flows run from 1 to d or, with reversed_probability, from d to 1.",
    ],
}
_EULER = "One step adds h (V0 + ito_correction (sum of Vi' Vi)) + (sum of Wi Vi)."


def scheme_tables(
    scheme: Mapping[str, Any], evidence: Mapping[str, Any], precision: int | None
) -> tuple[dict[str, Any], list[str]]:
    """The values of a scheme as its certificate describes it, and how a step uses them."""
    use = _USES.get(scheme["kind"], [_EULER])
    if scheme["kind"] != flows.KIND:
        numbers = {key: x for key, x in scheme.items() if key not in ("kind", "name")}
        return {key: read_constant(x, key) for key, x in numbers.items()}, use
    digits = precision or DOUBLE_DIGITS
    if enclosure := evidence.get("enclosure"):
        # The proof is about this factor, which is nearer to the true scheme than c and R may be.
        L = [[Decimal(x) for x in row] for row in enclosure["factor"]]
        rows, context = [list(map(Fraction, row)) for row in L], Context(prec=digits)
        products = ([sum(map(mul, u, v), Fraction(0)) for v in rows] for u in rows)
        R = [[context.divide(*x.as_integer_ratio()) for x in row] for row in products]
        places = max(len(x.partition(".")[2]) for row in enclosure["factor"] for x in row)
        right = f"L is that of an exact solution to {places} decimal places."
        return {"c": [row[0] for row in L], "L": L, "R": R}, [*use, right]
    c, *written = ([read_constant(x, "R") for x in row] for row in (scheme["c"], *scheme["R"]))
    return {"c": c, "L": _factor(written, evidence["rank"], digits), "R": written}, use


def _factor(R: list[list[Any]], rank: int, digits: int) -> list[list[Any]]:
    """The factor that the simulator uses: exact for plain fractions, and else in decimals."""
    import sympy

    noise = Fraction(1, 10 ** (digits + _GUARD_DIGITS))
    size = range(len(R))
    near = [[nearby_fraction(R[min(j, k)][max(j, k)].value, noise**2) for k in size] for j in size]
    plain = all(isinstance(x.value, Fraction) and not x.ulp for row in R for x in row)
    context = Context(prec=digits + _GUARD_DIGITS)

    def entry(share: Fraction, variance: Fraction) -> Any:
        if plain:
            return sympy.Rational(share) * sympy.sqrt(sympy.Rational(variance))
        if abs(share) < noise:
            return Fraction(0)
        x, square = (context.divide(*y.as_integer_ratio()) for y in (share, variance))
        return Context(prec=digits).multiply(x, context.sqrt(square))

    columns = _eliminate(near, 0)[0][:rank]
    return [[entry(as_fraction(u[j] / v), as_fraction(v)) for v, u in columns] for j in size]
