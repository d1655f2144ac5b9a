"""The degree of a product of Gaussian flows: the paper's condition, word by word.

    E[exp(Z1)...exp(ZM)] = exp(v0 + ½ Σ vi²)    up to terms of weight above the degree.

Both sides vanish on a word with an odd count of some Brownian letter, and neither changes when
those letters are renamed. So the canonical words decide it for every dimension d at once.
Only exact arithmetic decides a verdict here; floats serve the report and the simulator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from itertools import accumulate
from math import hypot
from operator import mul
from typing import TYPE_CHECKING, Any

from freelie.errors import InputError
from freelie.expectation import target_coefficient
from freelie.words import Word, canonical_words
from verify.schemes.coefficients import GaussianFlows
from verify.schemes.covariance import (
    Factor,
    Matrix,
    factor_of,
    is_positive_semidefinite,
    whole_factor_of,
)
from verify.schemes.exact import ExactNumbers, exact_numbers, nearby_fraction
from verify.schemes.products import ByClosedFormula, BySignature, Product
from verify.schemes.rounding import MIN_DIGITS, largest_excusable, uncertainties
from verify.schemes.scheme import MAX_DEGREE, Scheme
from verify.schemes.verdict import (
    LeadingError,
    SchemeVerdict,
    Workings,
    decimal_of,
    number_text,
    shortfall,
    word_text,
    words_of_weight,
)

if TYPE_CHECKING:
    from verify.schemes.high_order import Enclosure

KIND = "gaussian flows"

# Work is counted in products of small numbers, not timed, so that verdicts agree on all machines.
MAX_WORK = 20_000_000
_EXACT_ERROR_WORK = 300_000
# Beyond this the closed formula is out of reach from weight 8 on, and rounded entries are judged
# through a factor of R. Certificates name the first failing word, so this must never change.
_FEW_FLOWS = 16


def judge_flows(scheme: Scheme, *, seek_enclosure: bool) -> SchemeVerdict:
    """Establish the degree exactly if possible, else by intervals, else within the rounding."""
    entries = [*scheme.c, *(entry for row in scheme.R for entry in row)]
    bounds = uncertainties(entries)
    numbers = exact_numbers([entry.value for entry in entries], scheme.flows)
    if numbers and not any(bounds) and scheme.enclosure is None:
        return _verdict(scheme, _Table(scheme.flows, numbers).scan(), "exact")

    # Among decimals, or if not algebraic, an irrational entry counts as a much finer decimal.
    fine = min(filter(None, bounds), default=Fraction(1, 10**50)) / 10**10
    values = [nearby_fraction(entry.value, fine) for entry in entries]
    bounds = [
        bound if isinstance(entry.value, Fraction) else bound + fine
        for entry, bound in zip(entries, bounds, strict=True)
    ]
    rational = all(isinstance(entry.value, Fraction) for entry in entries)
    decimals = exact_numbers(values, scheme.flows)
    assert decimals
    rounded = _Table(scheme.flows, decimals, bounds)
    if scheme.enclosure is not None:
        return _judge_enclosed(scheme, rounded, rational)

    found = rounded.scan()
    if numbers and (rounded.factor or not (rational and found.max_residual)):
        # Long decimals may still be exact. The failing word stays the one that rounding cannot
        # explain.
        exactly = _Table(scheme.flows, numbers).scan()
        if exactly.degree == found.degree and exactly.defect is None:
            found.factor, found.defect = exactly.factor, None
            return _verdict(scheme, found, "exact")
    if seek_enclosure and rational and not (found.defect or shortfall(found.degree, scheme.degree)):
        from verify.schemes.high_order import enclose

        if enclosure := enclose(rounded.c, rounded.R, found.degree, max(bounds)):
            return _enclosed_verdict(scheme, rounded.numbers, enclosure)
    return _verdict(scheme, found, "numerical")


def _judge_enclosed(scheme: Scheme, table: "_Table", rational: bool) -> SchemeVerdict:
    from verify.schemes.high_order import check_enclosure

    degree = (scheme.degree or 0) | 1
    sound = rational and table.asymmetry() is None
    if sound and (enclosure := check_enclosure(table.c, table.R, degree, scheme.enclosure)):
        return _enclosed_verdict(scheme, table.numbers, enclosure)
    found = table.scan()
    found.defect = (
        found.defect
        or shortfall(found.degree, scheme.degree)
        or "The stored enclosure does not prove this degree for these entries. "
        'In a scheme file, remove "enclosure" to have them proved afresh.'
    )
    return _verdict(scheme, found, "numerical")


def _enclosed_verdict(
    scheme: Scheme, numbers: ExactNumbers, enclosure: "Enclosure"
) -> SchemeVerdict:
    """The equations of the enclosure are proved. Beyond them, only a failing word is sought."""
    near = _Table(scheme.flows, numbers, [enclosure.radius] * len(numbers.values), enclosure)
    found = _Findings(near, enclosure.system.weight + 1)
    near.find_failure(found, found.degree + 1)
    return _verdict(scheme, found, "interval", enclosure)


@dataclass
class _Findings:
    table: "_Table"
    degree: int = 1
    failing_word: Word | None = None
    residual: Any = None  # of the failing word
    too_coarse: bool = False  # rounding could explain that residual, but it is too large to excuse
    max_residual: Fraction = Fraction(0)  # of the words to `degree`
    defect: str | None = None  # why the table is refused, whatever its degree
    factor: Factor | None = None


@dataclass
class _Table:
    """The entries of c and then of R as exact numbers, with bounds on their rounding if any."""

    flows: int
    numbers: ExactNumbers
    bounds: Sequence[Fraction] | None = None
    enclosure: "Enclosure | None" = None
    work: float = field(default=0, init=False)
    factor: Factor | None = field(default=None, init=False)  # of R, if `product` goes through one

    def __post_init__(self) -> None:
        self.c, self.R = self.split(self.numbers.values)

    def split(self, entries: Sequence[Any]) -> tuple[Sequence[Any], Matrix]:
        c, *R = (entries[at : at + self.flows] for at in range(0, len(entries), self.flows))
        return c, R

    @property
    def shift(self) -> Any:
        """Rounding moves no eigenvalue of R by more than the largest row sum of the bounds."""
        return max(map(sum, _symmetric(self.split(self.bounds)[1]))) if self.bounds else 0

    @property
    def negligible(self) -> Any:
        """A variance that is taken to be made of rounding errors."""
        return min(4 * self.shift, largest_excusable(2))

    @cached_property
    def product(self) -> Product:
        R = _symmetric(self.R)
        if not self.bounds:
            return ByClosedFormula(self.c, R, None)
        if self.flows > _FEW_FLOWS and self.shift:
            if self.enclosure:
                L: Matrix = self.enclosure.centre
                scale = 10**self.enclosure.places
            else:
                scale = 1000 * int(1 / self.negligible)
                L = whole_factor_of(R, self.negligible, scale)
            product = BySignature(self.c, R, max(self.bounds), L, scale)
            if product.rank and product.misfit <= self.negligible:
                self.factor = tuple(tuple(entry / scale for entry in row) for row in L)
                return product
        c_bounds, R_bounds = self.split(self.bounds)
        return ByClosedFormula(self.c, R, (c_bounds, _symmetric(R_bounds)))

    def cost(self, word: Word) -> float:
        return self.product.cost(word) * self.numbers.cost

    def residual(self, word: Word) -> Any:
        return self.product.coefficient(word) - target_coefficient(word)

    def scan(self) -> _Findings:
        found = _Findings(self, defect=self.asymmetry())
        for weight in range(2, MAX_DEGREE, 2):
            largest = self.find_failure(found, weight)
            if found.failing_word:
                break
            found.degree, found.max_residual = weight + 1, max(found.max_residual, largest)
        if found.defect is None:
            self._factorise(found)
        return found

    def find_failure(self, found: _Findings, weight: int) -> Fraction:
        """Record the first word of this weight that fails. Return the largest residual excused."""
        largest = Fraction(0)
        for word in words_of_weight(weight):
            self.work += self.cost(word)
            if self.work > MAX_WORK:
                raise InputError(
                    f"The equations hold to degree {found.degree}, but those of weight {weight} "
                    "are beyond the limit on work. Use fewer flows or shorter numbers."
                )
            if (residual := self.residual(word)) == 0:
                continue
            explained = self.product.explains(word, residual)
            if not explained or abs(residual) > largest_excusable(weight):
                found.failing_word, found.residual, found.too_coarse = word, residual, explained
                break
            largest = max(largest, abs(residual))
        return largest

    def asymmetry(self) -> str | None:
        slack = self.split(self.bounds)[1] if self.bounds else None
        for j in range(self.flows):
            for k in range(j):
                gap = self.R[j][k] - self.R[k][j]
                if gap != 0 and not (slack and abs(gap) < slack[j][k] + slack[k][j]):
                    return f"R is not symmetric: R[{k + 1},{j + 1}] and R[{j + 1},{k + 1}] differ."
        return None

    def _factorise(self, found: _Findings) -> None:
        R, shift = _symmetric(self.R), self.shift
        lifted = [[x + shift * (j == k) for k, x in enumerate(row)] for j, row in enumerate(R)]
        if is_positive_semidefinite(lifted) and (
            shift <= largest_excusable(2) or is_positive_semidefinite(R)
        ):
            found.factor = factor_of(R, self.negligible)
        else:
            found.defect = "R is not positive semidefinite, so no Gaussian variables have it."


def _symmetric(R: Matrix) -> Matrix:
    return [[R[min(j, k)][max(j, k)] for k in range(len(R))] for j in range(len(R))]


def _verdict(
    scheme: Scheme, found: _Findings, proof: str, enclosure: "Enclosure | None" = None
) -> SchemeVerdict:
    words = canonical_words(found.degree)
    factor = enclosure.factor if enclosure else None if found.defect else found.factor
    rank = None if factor is None else len(factor[0])
    evidence = {
        "equations": {word_text(word): str(target_coefficient(word)) for word in words},
        "failing_word": found.failing_word,
        "rank": rank,
    }
    c = tuple(map(float, scheme.c))
    method = f"all {len(words)} moment equations hold, for any number of Brownian motions"
    if enclosure:
        evidence["enclosure"] = enclosure.to_json()
        c = tuple(row[0] for row in enclosure.factor)
        method = (
            f"an exact solution of all {len(words)} moment equations lies within "
            f"{decimal_of(enclosure.radius):.2g} of the entries"
        )
    elif proof == "numerical":
        method = (
            f"all {len(words)} moment equations hold within the rounding of the entries "
            f"(largest residual {decimal_of(found.max_residual):.2g})"
        )
    failure = ""
    if word := found.failing_word:
        failure = (
            f"{word_text(word)} misses its target {target_coefficient(word)} "
            f"by {number_text(_plain(found.residual))}"
        )
    data = {key: value for key, value in scheme.to_json().items() if key in ("name", "c", "R")}
    return SchemeVerdict(
        name=scheme.name,
        degree=found.degree,
        weak_order=0 if factor is None else found.degree // 2,
        proof=proof,
        first_failing_word=found.failing_word,
        claimed=scheme.degree,
        reason=found.defect or shortfall(found.degree, scheme.degree),
        rank=rank,
        radius=enclosure.radius if enclosure else None,
        max_residual=float(found.max_residual) if proof == "numerical" else None,
        notes=_notes(scheme, found),
        workings=Workings(
            {"kind": KIND, **data},
            evidence,
            None if factor is None else GaussianFlows(c, factor),
            partial(_leading_error, found, proof),
            method,
            failure,
        ),
    )


def _plain(value: Any) -> Fraction | float:
    return value if isinstance(value, Fraction) else float(value)


def _notes(scheme: Scheme, found: _Findings) -> tuple[str, ...]:
    """What to try when the failing word may fail only because of how the entries were written."""
    if found.failing_word is None:
        return ()
    digits = max(entry.digits for row in (scheme.c, *scheme.R) for entry in row)
    miss = abs(float(found.residual))
    if found.too_coarse:
        return ("The entries have too few digits to decide the failing word. Give more.",)
    if 2 < digits < MIN_DIGITS and miss < 10.0 ** (1 - digits):
        return (
            f"Decimals of fewer than {MIN_DIGITS} digits count as exact. "
            "If these are rounded, give more digits or fractions.",
        )
    if miss < 1e-9:
        return (
            "The failing word nearly holds. If the entries are only approximate, write them as "
            "decimals with no more digits than are right.",
        )
    return ()


def _leading_error(found: _Findings, proof: str) -> LeadingError | None:
    table, weight = found.table, found.degree + 1
    if found.failing_word is None:
        return None
    words = words_of_weight(weight)
    noise = 0.0 if proof == "exact" else 1e-6 * abs(float(found.residual))
    work = accumulate(map(table.cost, words))
    if all(total <= _EXACT_ERROR_WORK * (3 if table.bounds else 1) for total in work):
        errors = [_plain(table.residual(word)) for word in words]
    else:
        from verify.schemes.leading import floating_coefficients

        c, R = table.split([float(value) for value in table.numbers.values])
        if L := table.factor:  # which has shed the rank that rounding adds
            R = [[sum(map(mul, u, v)) for v in L] for u in L]
        if (values := floating_coefficients(words, c, _symmetric(R))) is None:
            return None
        errors = [x - float(target_coefficient(w)) for w, x in zip(words, values, strict=True)]
        noise = max(noise, 1e-13)
    terms = {word_text(w): x for w, x in zip(words, errors, strict=True) if x > noise or x < -noise}
    terms[word_text(found.failing_word)] = _plain(found.residual)
    return LeadingError.of(weight, hypot(*terms.values()), terms)
