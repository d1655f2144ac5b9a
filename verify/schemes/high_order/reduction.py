"""The reduced equations imply all the moment equations, for any number of flows.

A *diagram* is a word in which each letter is Brownian and occurs twice. Four facts hold for the
path of any L whose rows add up to X = (1, 0, ..., 0):

1. By Lemma 3.1, C(w) is a sum of patterns, one for each way to pair off w's equal Brownian letters.
2. σ(a) = Xa. So a drift letter may be replaced by a new letter a at the price of a factor σ(a),
   and a factor σ(0) changes nothing.
3. A product of signature entries is the sum of the entries of all their shuffles (Ree, 1958).
4. On flow j, dX = Lj dt, and βj is the mean of φ(t) = σ(i; before t) σ(i; after t). So if every βj
   is 0, then ∫ φ ω = 0 for each form ω that is a constant times dt on every flow. Such are dXa and
   σ(u b; before t) dXa - σ(u a; before t) dXb for any word u, since the derivative of the second
   is σ(u) (Lj[b] Lj[a] - Lj[a] Lj[b]). By fact 3, ∫ φ ω is a sum of patterns.

So every C(w) of weight at most 6 is a fixed integer combination of the 15 diagrams of length 6, and
up to weight 8 of the 105 of length 8. The reduced equations give linear equations for these: the
kept words have their targets, and a vanishing tensor, or a sum of fact 4, times anything is 0. They
are solved here exactly.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import product

from flint import fmpq, fmpq_mat, fmpz_mat

from freelie.expectation import target_coefficient
from freelie.words import Word, canonical_words
from verify.number_field import as_fraction
from verify.schemes.high_order.equations import System
from verify.schemes.high_order.patterns import Pattern, patterns_of, renamed


def diagrams(length: int) -> list[Word]:
    """Every way to pair off this many positions.

    >>> diagrams(4)
    [(1, 1, 2, 2), (1, 2, 1, 2), (1, 2, 2, 1)]
    """
    return sorted(patterns_of((1,) * length))


def in_diagrams(word: Word, length: int) -> Counter[Word]:
    """C(w) as a combination of the diagrams of a length that is at least the weight of w.

    >>> dict(in_diagrams((0,), 2)), dict(in_diagrams((1, 1, 1, 1), 4))
    ({(1, 1): 2}, {(1, 1, 2, 2): 1, (1, 2, 1, 2): 1, (1, 2, 2, 1): 1})
    """
    return _expanded(Counter(patterns_of(word)), length)


def _expanded(patterns: Mapping[Pattern, int], length: int) -> Counter[Word]:
    return _combination((n, _pattern_in_diagrams(term, length)) for term, n in patterns.items())


@cache
def _pattern_in_diagrams(pattern: Pattern, length: int) -> Mapping[Word, int]:
    """Facts 2 and 3, for one drift letter at a time."""
    if 0 in pattern:
        at, new = pattern.index(0), max(pattern) + 1
        return _expanded(shuffle_product((*pattern[:at], new, *pattern[at + 1 :]), (new,)), length)
    if len(pattern) < length:
        return _expanded(shuffle_product(pattern, (0,)), length)
    return {pattern: 1}


def _combination(terms: Iterable[tuple[int, Mapping[Pattern, int]]]) -> Counter[Pattern]:
    total: Counter[Pattern] = Counter()
    for times, patterns in terms:
        total.update({pattern: times * n for pattern, n in patterns.items()})
    return total


def shuffle_product(left: Word, right: Word) -> Counter[Word]:
    """σ(left) σ(right), summed over the letters that the two have twice between them, in patterns.

    >>> dict(shuffle_product((1, 2, 1), (2,)))
    {(1, 2, 1, 2): 2, (1, 2, 2, 1): 2}
    """
    return Counter(map(renamed, _shuffles(left, right)))


def vanishing_products(tensors: Sequence[str], length: int) -> list[Counter[Word]]:
    """Combinations of diagrams that are 0 if these tensors are.

    A diagram that starts with the tensor's pair of letters is cut after the tensor. In the product
    of the two pieces, each term has an entry of the tensor as a factor.
    """
    return [
        shuffle_product(diagram[: len(tensor)], diagram[len(tensor) :])
        for tensor in tensors
        for diagram in diagrams(length)
        if diagram[tensor.index("i")] == diagram[tensor.rindex("i")]
    ]


def balanced_zero(word: Pattern) -> Counter[Pattern]:
    """Fact 4 for a word a or u b a: patterns that add up to 0 if every βj is 0.

    >>> dict(balanced_zero((0,)))
    {(1, 0, 1): 1}
    >>> dict(balanced_zero((0, -1)))
    {(1, 0, -1, 1): 1, (0, 1, -1, 1): 1, (1, -1, 0, 1): -1, (-1, 1, 0, 1): -1}
    """
    i = max(0, *word) + 1
    forms = [(1, word)] if len(word) == 1 else [(1, word), (-1, (*word[:-2], word[-1], word[-2]))]
    return _combination(
        (sign, {(*shuffle, form[-1], i): 1})
        for sign, form in forms
        for shuffle in _shuffles(form[:-1], (i,))
    )


def balanced_relations(length: int) -> list[Counter[Word]]:
    """Combinations of diagrams that are 0 if every βj is.

    A diagram with two letters fewer is cut in two, and fact 4 is applied to the first piece.
    """
    relations = []
    for diagram, cut in product(diagrams(length - 2), range(1, length - 1)):
        # Letters that only the second piece has must differ from the i of `balanced_zero`.
        rest = tuple(a if a in diagram[:cut] else a + length for a in diagram[cut:])
        zero = balanced_zero(diagram[:cut])
        relations.append(_combination((n, shuffle_product(term, rest)) for term, n in zero.items()))
    return relations


def forced_diagrams(
    length: int, kept: Sequence[Word], zeros: Sequence[Counter[Word]]
) -> dict[Word, Fraction] | None:
    """The only values of the diagrams that give the kept words their targets and `zeros` 0."""
    known = [(in_diagrams(word, length), target_coefficient(word)) for word in ((), *kept)]
    known += [(combination, Fraction(0)) for combination in zeros]
    unknowns = diagrams(length)
    size = len(unknowns)
    solved, rank = fmpq_mat(
        [[*(row[d] for d in unknowns), fmpq(*value.as_integer_ratio())] for row, value in known]
    ).rref()
    if rank != size or solved[size - 1, size - 1] != 1:
        return None
    return {diagram: as_fraction(solved[at, size]) for at, diagram in enumerate(unknowns)}


def tensors_vanish(system: System, normals: int) -> bool:
    """Whether the entries of the vanishing tensors that are no equations follow from the rest.

    Each must be a linear combination of what is known to be 0, in the patterns of up to 4 letters.
    """
    columns = [-b for b in range(normals)]
    entries, equations = system.tensor_entries(normals), system.targets(normals)
    zeros: list[Mapping[Pattern, int]] = [{entry: 1} for entry in entries if entry in equations]
    for a, b in product(columns, repeat=2):
        zeros.append({**shuffle_product((1, a, 1), (b,)), (1, a, 1): -int(b == 0)})  # σ(b) = Xb
        if system.balanced:
            zeros += [balanced_zero((a,)), balanced_zero((a, b))]
    for diagram, letter in product(diagrams(4), (1, 2)):  # a summed letter, written out
        terms = (renamed([a if x == letter else x for x in diagram]) for a in columns)
        zeros.append({**dict.fromkeys(terms, 1), diagram: -1})
    known = sorted({*entries}.union(*zeros))

    def rank(rows: Sequence[Mapping[Pattern, int]]) -> int:
        return int(fmpz_mat([[row.get(pattern, 0) for pattern in known] for row in rows]).rank())

    return rank(zeros) == rank([*zeros, *({entry: 1} for entry in entries)])


@cache
def reduction_holds(system: System, normals: int) -> bool:
    """Whether the reduced equations force every word up to their weight to have its target.

    >>> reduction_holds(System(6), 5)
    True
    """
    zeros = vanishing_products(system.vanishing_tensors, system.weight)
    if system.balanced:
        zeros += balanced_relations(system.weight)
    forced = forced_diagrams(system.weight, system.kept_words, zeros)
    if forced is None or not tensors_vanish(system, normals):
        return False
    nonzero = {diagram: value for diagram, value in forced.items() if value}

    def coefficient(word: Word) -> Fraction:
        combination = in_diagrams(word, system.weight)
        return sum((combination[d] * value for d, value in nonzero.items()), Fraction(0))

    return all(coefficient(w) == target_coefficient(w) for w in canonical_words(system.weight + 1))


def _shuffles(left: Word, right: Word) -> Iterator[Word]:
    if not right:
        yield left
        return
    for cut in range(len(left) + 1):
        for tail in _shuffles(left[cut:], right[1:]):
            yield (*left[:cut], right[0], *tail)
