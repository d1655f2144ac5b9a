"""What is computed along a path besides the state: the payoffs, and the checks that it is valid."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from sympy import Add, Expr, Integer, S, Symbol, erf, exp, tanh

from numerics.analysis.equations import (
    CONDITIONS,
    KINKS,
    MIDDLE,
    SLACK,
    UNSMOOTH,
    Equations,
    parts_of,
    rewrite,
    switch,
)
from numerics.analysis.events import CHANCE, AnyOf, Peak, Touch
from numerics.analysis.formulas import Formulas
from numerics.analysis.pieces import is_tame, pieces_of
from numerics.analysis.singularities import singularities_of, truncated
from numerics.analysis.ties import tolerant
from numerics.problems.symbols import (
    HORIZON,
    TIME,
    AtLeast,
    Choose,
    DateMax,
    DateMin,
    Greater,
    Larger,
    Magnitude,
    NormalTail,
    PathFunctional,
    Recursion,
)
from numerics.stepping.jumps import lag_of, starts_of, terms_of
from numerics.stepping.program import SURVIVAL, Outputs, Program
from numerics.stepping.stepper import Stepper
from numerics.stepping.trackers import LAST, OBSERVED, Trackers
from numerics.stepping.watch import Watch
from verify.simulator import symmetric_splitting

#: Diagnostics under truncation: how far a path went below a root's domain, and whether it did.
DEPTH, TRUNCATED = "depth", "truncated"
#: The most conditions and kinks of one payoff that the pilot run looks at.
_MOST_SWITCHES = 16
#: Functions that are constant over a range, if only by underflow.
_FLAT = (*UNSMOOTH, erf, exp, tanh, NormalTail)


@dataclass(frozen=True)
class PayoffShape:
    """What one payoff's formula says about how it depends on the noise."""

    #: Places among the observables' `features`: of the payoff, unless it is a Python function,
    #: and of what decides each of its conditions and kinks.
    value: int | None
    switches: range
    #: Its places among the observables' `flipped`.
    flipped: range
    discontinuous: bool
    #: Whether it could be the same on many paths, features and all, and yet not be constant.
    opaque: bool
    #: The states that it depends on, directly or not.
    depends_on: tuple[int, ...]

    @property
    def features(self) -> list[int]:
        return [] if self.value is None else [self.value, *self.switches]


@dataclass(frozen=True)
class SmoothPieces:
    """From the parameters and the final states and trackers."""

    #: The smooth expressions at whose zeros the payoff has its kinks and jumps.
    edges: Formulas
    #: The payoff, given also a 1 for each of those that is positive and a 0 for the others.
    piece: Formulas
    #: No edge or piece can have a narrow feature of its own, or a kink from a date before T.
    tame: bool


@dataclass(frozen=True, eq=False)
class Observables:
    """A program whose outputs are NaN for a path that went wrong, and what is known of them."""

    program: Program
    starts: tuple[float, ...]
    #: Smooth functions of the final state and trackers through which the payoffs vary.
    features: Formulas
    #: The change in a payoff when one of its conditions is turned the other way.
    flipped: Formulas
    shapes: tuple[PayoffShape, ...]
    #: Of each payoff, unless it is a Python function or has too many.
    pieces: tuple[SmoothPieces | None, ...]
    control_shapes: tuple[PayoffShape, ...]


@lru_cache(maxsize=64)
def observables_of(
    stepper: Stepper,
    equations: Equations,
    letters: int,
    expectations: tuple[Expr | None, ...],
    controls: tuple[Expr, ...],
    truncates: bool,
) -> Observables:
    """`expectations` has None for each payoff that is a Python function, and is added later."""
    states, parameters, singular = (
        equations.states,
        equations.parameters,
        singularities_of(equations),
    )
    roots = [root.xreplace({MIDDLE: TIME}) for root in singular.roots]
    trackers = Trackers()
    end = HORIZON if equations.stop is None else trackers.clock()

    tied = partial(tolerant, equations)
    # A jump may stop a path outside the domain of the coefficients, which it then no longer needs.
    leaping = equations.stop is not None and bool(equations.jumps)
    running = 1 - tied(equations.stop.condition) if leaping and equations.stop else S.One
    kept_up = (x for x in equations.nonnegative if equations.rows[x] not in equations.displaced)
    stoppable = replace(equations, nonnegative=tuple(kept_up)) if leaping else equations

    def in_trackers(e: Expr) -> Expr:
        e = truncated(tied(e), stoppable) if truncates else tied(e)
        return rewrite(e, trackers.functional).xreplace({TIME: end})

    payoffs, stakes = [], []
    for written in (*expectations, *controls):
        payoff = Integer(0) if written is None else written
        payoff, worth = trackers.over_events(payoff, tied)
        payoffs.append(in_trackers(payoff))
        stakes.append([*map(in_trackers, worth)])

    checks = [*states, *(trackers.same_sign(p.xreplace({MIDDLE: TIME})) for p in singular.poles)]
    diagnostics = {}
    if truncates and roots:
        below = Add(*(Larger(-root, 0) for root in dict.fromkeys([*roots, *equations.nonnegative])))
        below = Larger(below - SLACK, 0) if equations.inexact else below
        depth = trackers.add("depth", 0.0, lambda kept: Larger(kept, running * below))
        diagnostics = {DEPTH: depth, TRUNCATED: Greater(depth, 0)}
    else:
        ends = [(running * r).xreplace({TIME: end}) for r in roots if equations.moves(r)]
        checks += [Choose(AtLeast(root, 0), 0, S.NaN) for root in ends]
    healthy = Greater(S.Infinity, Add(*map(Magnitude, checks)))

    kept = list(trackers.symbols.values())
    inputs = [*parameters, *states, *kept]
    updates = Formulas.of([*parameters, TIME, OBSERVED, LAST, *states, *kept], trackers.updates)
    results = [Choose(healthy, e, S.NaN) for e in (*payoffs, *diagnostics.values())]
    finishes = stepper.finishes or equations.stop is not None
    outputs = Outputs(len(expectations), len(controls), (*diagnostics, *[SURVIVAL] * finishes))
    watched = {key: k for k, key in enumerate(trackers.symbols) if isinstance(key, AnyOf | Peak)}
    watching = watched or equations.reflect or equations.stop is not None
    watch = Watch.of(equations, watched, expectations) if watching else None
    eventful = bool(watching or equations.jumps)
    cost = stepper.cost + updates.cost + (watch.cost if watch else 0) + 10 * len(equations.jumps)
    stepwise = tuple(parameters.index(mean.symbol) for mean in equations.stepwise)
    program = Program(
        stepper,
        len(parameters),
        stepwise,
        len(states),
        letters,
        updates,
        Formulas.of(inputs, results),
        outputs,
        cost,
        (tuple(dict(equations.starts)), *starts_of(equations)) if equations.starts else None,
        terms_of(equations),
        tuple(part for part, _ in symmetric_splitting(len(equations.jumps) + 1).factors),
        lag_of(equations, [*watched, *equations.reflect, *filter(None, [equations.stop])]),
        watch,
        any(update.has(OBSERVED) for update in trackers.updates),
    )

    varying = {*states, *kept}

    def flat_parts(expressions: Iterable[Expr], kinds: tuple[Any, ...]) -> list[Expr]:
        parts = (part for part in parts_of(expressions) if isinstance(part, kinds))
        return [part for part in parts if not varying.isdisjoint(part.free_symbols)]

    hiding = bool(flat_parts([*equations.terms, *trackers.updates], _FLAT))
    mixed = any(law.has(*CONDITIONS) for _, law in equations.starts)
    abrupt = bool(equations.jumps) or equations.stop is not None or mixed
    features: list[Expr] = []
    flipped: list[Expr] = []
    described = []
    for written, payoff, worth in zip((*expectations, *controls), payoffs, stakes, strict=True):
        # Truncation is no kink of the payoff's own.
        clamps = {
            Larger(x, 0)
            for x in equations.nonnegative
            if written is None or not written.has(Larger(x, 0))
        }
        corners = [c for c in flat_parts([payoff], CONDITIONS + KINKS) if c not in clamps]
        hidden = set(flat_parts([payoff], _FLAT)) - clamps - {*corners[:_MOST_SWITCHES]}
        corners = corners[:_MOST_SWITCHES]
        # A payoff is flat on one side of its strike, but what it is compared with is not.
        own = [payoff, *map(switch, corners)] if written is not None else []
        turned = [payoff.xreplace({c: 1 - c}) - payoff for c in corners if c.func in CONDITIONS]
        turned += worth
        described.append(
            PayoffShape(
                value=len(features) if own else None,
                switches=range(len(features) + 1, len(features) + len(own)),
                flipped=range(len(flipped), len(flipped) + len(turned)),
                discontinuous=written is None or singular.jumps or _has_jumps(written) or abrupt,
                opaque=written is None or finishes or eventful or mixed or hiding or bool(hidden),
                depends_on=_dependencies(equations, None if eventful else written),
            )
        )
        features += own
        flipped += turned
    formulas = Formulas.of(inputs, features), Formulas.of(inputs, flipped)
    shapes = tuple(described[: outputs.payoffs]), tuple(described[outputs.payoffs :])

    def smooth_pieces(written: Expr | None, payoff: Expr) -> SmoothPieces | None:
        if written is None or watching or not (found := pieces_of(payoff, varying)):
            return None
        edges = Formulas.of(inputs, [edge for _, edge in found.signs])
        piece = Formulas.of([*inputs, *dict(found.signs)], [found.formula])
        written_parts = [part for part in parts_of([written]) if isinstance(part, PathFunctional)]
        extreme = any(part.func in (DateMax, DateMin, Recursion) for part in written_parts)
        kinked = any(
            equations.moves(p) for p in parts_of(written_parts) if isinstance(p, CONDITIONS + KINKS)
        )
        formulas = [
            found.formula,
            *(edge for _, edge in found.signs),
            *(p.args[0] for p in written_parts),
        ]
        return SmoothPieces(
            edges, piece, not (extreme or kinked) and all(is_tame(e, varying) for e in formulas)
        )

    pieces = tuple(map(smooth_pieces, expectations, payoffs))
    return Observables(program, tuple(trackers.starts), *formulas, shapes[0], pieces, shapes[1])


def _has_jumps(payoff: Expr) -> bool:
    """An event that enters by its chance is continuous in the path."""
    smooth = [e for e in payoff.atoms(AnyOf) if all(t.args[1] == CHANCE for t in e.atoms(Touch))]
    return bool(
        payoff.xreplace({e: Symbol(f"@chance{k}") for k, e in enumerate(smooth)}).has(*CONDITIONS)
    )


def _dependencies(equations: Equations, payoff: Expr | None) -> tuple[int, ...]:
    rows = {state: row for row, state in enumerate(equations.states)}
    pending = list(rows if payoff is None else payoff.free_symbols)
    found = set()
    while pending:
        row = rows.get(pending.pop())
        if row is not None and row not in found:
            found.add(row)
            terms = (equations.drift[row], *equations.diffusion[row])
            pending += [symbol for term in terms for symbol in term.free_symbols]
    return tuple(sorted(found))
