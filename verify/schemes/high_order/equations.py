"""The reduced moment equations, as polynomials in a factor L of the covariance.

Put R = L Lᵀ and c = the first column of L. `patterns` says how the rows of L form a path, and how
a pattern names a sum of entries of its signature σ.

From degree 7 on, some combinations of the moment equations are sums of squares, which makes the
equations singular at every solution. What is squared are the entries of these tensors, in which
i is summed over the normals:

    from degree 7:    D[a] = σ(i a i)
    from degree 9:    σ(i a i b) and σ(i a b i)

The reduced equations ask for each entry to vanish instead, and keep only as many of the words as
are then independent.

Now D = Σj βj Lj, with βj linear in R, and this can vanish in two ways: by cancellation between the
flows, or because every βj does, as it must when R has full rank. We call the second kind of
solution *balanced*. More equations are redundant there, so it needs a system of its own. At degree
9 with five normals, the general system has 129 equations, and the balanced one 92 and one for each
flow.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from operator import mul

from freelie.expectation import target_coefficient
from freelie.words import Word
from verify.schemes.high_order.patterns import Pattern
from verify.schemes.high_order.signature import Matrix, pattern_gradients, pattern_values


def _words(text: str) -> tuple[Word, ...]:
    return tuple(tuple(map(int, word)) for word in text.split())


# The words whose equations are kept, by highest weight and balance. `reduction` proves that they
# imply the others. Those of weight 8 were picked greedily, by weight and then by their number of
# states. Certificates depend on this choice, so it must never change.
_KEPT_WORDS = {
    (2, False): (),
    (4, False): _words("1212 1221"),
    (6, False): _words(
        "112233 112323 112332 121233 121323 121332 122133 123123 123132 123231 123312"
    ),
    (6, True): _words("112233 112323 112332 121233 121323 121332 123123 123312"),
    (8, False): _words(
        """
        01122 11022 01212 12120 112323 123123 00011 00110 001122 011022 010122 101022 0112233
        1102233 1122330 1012233 001212 012120 012210 121200 010212 121020 0112323 0112332 0121233
        0122133 1102323 1102332 1123230 1212033 1212330 1012323 1120323 1210233 1212303 11223434
        11223443 12123344 0121323 0122313 1213230 1213320 11232434 11233424 12123434 12123443
        12132344 12133244 12213434 12132434 12132443 12133424 0123123 0123132 1231230 1231320
        11234234 11234243 12312344 12313244 1203123 1231023 12134234 12134243 12312434 12313424
        12314234 12314243 12341234 12341243
        """
    ),
    (8, True): _words(
        """
        01122 01212 12120 123123 00011 00110 001122 011022 0112233 1102233 1122330 001212 012120
        012210 121200 010212 121020 0112323 0121233 1102323 1212033 1212330 11223434 12123344
        0121323 0122313 1213230 1213320 11232434 12123434 12132344 12132434 0123123 0123132 1231230
        1231320 11234234 12312344 1203123 1231023 12134234 12134243 12312434 12313424 12314234
        12314243 12341234 12341243
        """
    ),
}
_VANISHING_TENSORS = {6: ("iai",), 8: ("iai", "iaib", "iabi")}

# The work grows as normals^(weight/2). At these limits a proof takes some ten times that of nn4.
_MAX_NORMALS = {2: 16, 4: 16, 6: 16, 8: 8}


@dataclass(frozen=True)
class System:
    """The reduced equations for the words up to an even weight. Odd weights hold by symmetry."""

    weight: int
    balanced: bool = False

    @property
    def kept_words(self) -> tuple[Word, ...]:
        return _KEPT_WORDS[self.weight, self.balanced]

    @property
    def vanishing_tensors(self) -> tuple[str, ...]:
        return _VANISHING_TENSORS.get(self.weight, ())

    @property
    def max_normals(self) -> int:
        return _MAX_NORMALS[self.weight]

    def tensor_entries(self, normals: int) -> list[Pattern]:
        """All entries of the vanishing tensors."""
        entries = []
        for tensor in self.vanishing_tensors:
            free = tensor.replace("i", "")
            for columns in product(range(normals), repeat=len(free)):
                entries.append(tuple(1 if a == "i" else -columns[free.index(a)] for a in tensor))
        return entries

    def _follows(self, entry: Pattern) -> bool:
        """Whether an entry is left out, because the other equations make it vanish."""
        match entry:
            case (1, a, 1):
                return self.balanced or (self.weight, a) == (8, 0)
            case (1, a, b, 1):
                return self.balanced and (a < b or a == b == 0)
        return False

    def targets(self, normals: int) -> dict[Pattern, Fraction]:
        """The rows of L add up to (1, 0, ..., 0), the tensors vanish, and the kept words are right.

        A balanced system has the equations βj = 0 besides.

        >>> [len(system.targets(normals=5)) for system in (*systems(7), *systems(9))]
        [21, 13, 129, 92]
        """
        found: dict[Pattern, Fraction] = {(-b,): Fraction(b == 0) for b in range(normals)}
        found |= {e: Fraction(0) for e in self.tensor_entries(normals) if not self._follows(e)}
        return found | {word: target_coefficient(word) for word in self.kept_words}

    def size(self, flows: int, normals: int) -> int:
        """The number of equations."""
        return len(self.targets(normals)) + flows * self.balanced

    def residuals(self, L: Matrix, scale: int) -> list[Fraction]:
        """The equations at the point L/scale."""
        targets = self.targets(len(L[0]))
        values = pattern_values(list(targets), L, scale)
        found = [value - target for value, target in zip(values, targets.values(), strict=True)]
        return found + balances(L, scale) if self.balanced else found

    def jacobian(self, L: Matrix, scale: int) -> list[list[Fraction]]:
        """The derivatives of `residuals` by the entries of L/scale, row after row."""
        found = pattern_gradients(list(self.targets(len(L[0]))), L, scale)
        return found + _balance_gradients(L, scale) if self.balanced else found


def systems(degree: int) -> list[System]:
    """The systems for a degree, the general one first. There are none beyond degree 9."""
    return [System(*key) for key in _KEPT_WORDS if key[0] == degree - degree % 2]


def balance_terms(j: int, flows: int) -> dict[tuple[int, int], int]:
    """6 βj as a combination of the Rik: the part of D whose middle letter comes from flow j.

    >>> balance_terms(1, 3)
    {(0, 1): 3, (0, 2): 6, (1, 1): 1, (1, 2): 3}
    """
    return {(i, k): (6, 3, 1)[(i == j) + (k == j)] for i in range(j + 1) for k in range(j, flows)}


def balances(L: Matrix, scale: int) -> list[Fraction]:
    """Every βj at the point L/scale."""
    R = [[sum(map(mul, u, v)) for v in L] for u in L]
    return [
        Fraction(sum(n * R[i][k] for (i, k), n in balance_terms(j, len(L)).items()), 6 * scale**2)
        for j in range(len(L))
    ]


def _balance_gradients(L: Matrix, scale: int) -> list[list[Fraction]]:
    gradients = []
    for j in range(len(L)):
        slopes = [[0] * len(row) for row in L]
        for (i, k), n in balance_terms(j, len(L)).items():
            for a in range(len(L[0])):
                slopes[i][a] += n * L[k][a]
                slopes[k][a] += n * L[i][a]
        gradients.append([Fraction(slope, 6 * scale) for row in slopes for slope in row])
    return gradients
