"""A whole path, from the initial state to the payoffs, stated once for both back ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from math import inf
from typing import NamedTuple

from numerics.core.lanes import Lanes, State, Value, chosen
from numerics.stepping.jumps import Cursor, JumpTerm
from numerics.stepping.program import Program, Tables
from numerics.stepping.stepper import Step
from numerics.stepping.watched_step import Exit, WatchedStep


def walk(program: Program, lanes: Lanes, tables: Tables) -> State:
    """The outputs of one path in each lane, and last the path's weight."""
    return _Walk(program, lanes, tables).outputs()


class _Path(NamedTuple):
    x: State
    kept: State
    #: The share of the path that has not finished early, and what the rest has contributed.
    ledger: State
    #: The `Cursor` of each jump process, one after another.
    cursors: State

    @property
    def flat(self) -> State:
        return [value for part in self for value in part]

    def cursor(self, term: JumpTerm) -> Cursor:
        return Cursor(*self.cursors[3 * term.index : 3 * term.index + 3])

    def like(self, values: State) -> "_Path":
        rest = iter(values)
        return _Path(*([next(rest) for _ in part] for part in self))


class _Walk:
    def __init__(self, program: Program, lanes: Lanes, tables: Tables) -> None:
        self.program, self.lanes, self.tables = program, lanes, tables
        self.parameters = [tables.parameters[i] for i in range(program.parameters)]
        self.averaged = program.outputs.payoffs + program.outputs.controls

    def outputs(self) -> State:
        program, lanes, tables = self.program, self.lanes, self.tables
        path, logarithm = self._start()
        if program.stops:
            path = self._while_alive(tables.stages.count, self._stage, path)
            tables.record(tables.steps, [*path.x, *path.kept])
        else:
            program.stepper.begin(self._step_at, tables.steps, path.x)
            end = lanes.repeat(
                tables.steps, lambda k, s: self._advance(k, path.like(s)).flat, path.flat
            )
            path = path.like(end)
        results = program.results(lanes, *self.parameters, *path.x, *path.kept)
        if path.ledger:
            left, *sums = path.ledger
            results[: self.averaged] = (a + left * b for a, b in zip(sums, results, strict=False))
            results.append(left)
        z, widening = tables.widened
        exponent = 0.5 * (1.0 - widening * widening) * z * z
        return [*results, widening * lanes.call("exp", sum(logarithm, exponent))]

    def _start(self) -> tuple[_Path, State]:
        """The path at time 0, and the terms of the logarithm of its weight."""
        program, lanes, tables = self.program, self.lanes, self.tables
        x = [tables.initial[i] for i in range(program.states)]
        kept = [tables.initial[i] for i in range(program.states, program.size)]
        if program.starts:
            rows, laws, count = program.starts
            normals = (tables.noise[tables.first_once + k] for k in range(count))
            for row, value in zip(
                rows, laws(lanes, *self.parameters, 0.0, *x, *normals), strict=True
            ):
                x[row] = value
        begun = [
            j.begin(lanes, tables.noise, tables.first_once, tables.arrivals) for j in program.jumps
        ]
        ledger = [1.0, *[0.0] * self.averaged] if program.finishes else []
        path = _Path(x, kept, ledger, [value for cursor, _ in begun for value in cursor])
        path = self._arrived(path, tables.times[0], tables.observed[0], 0)
        tables.record(0, [*path.x, *path.kept])
        return path, [weight for _, weight in begun]

    def _while_alive(
        self, count: Value, body: Callable[[Value, _Path], _Path], path: _Path
    ) -> _Path:
        def needed(state: State) -> Value:
            return (path.like(state).ledger[0] > 0.0) | (self.tables.stages.ends_early ^ True)

        end = self.lanes.repeat(count, lambda i, s: body(i, path.like(s)).flat, path.flat, needed)
        return path.like(end)

    def _stage(self, stage: Value, path: _Path) -> _Path:
        stages = self.tables.stages
        first = stages.first_steps[stage]
        steps = stages.first_steps[stage + 1] - first
        stages.prepare(stage)
        self.program.stepper.begin(lambda k: self._step_at(first + k), steps, path.x)
        return self._while_alive(steps, lambda k, now: self._advance(first + k, now), path)

    def _step_at(self, k: Value) -> Step:
        program, tables = self.program, self.tables
        start, end = tables.times[k], tables.times[k + 1]
        rows = tables.noise, tables.first_rows[k], program.letters
        own = list(self.parameters)
        for i, place in enumerate(program.stepwise):
            own[place] = tables.stepwise[k * len(program.stepwise) + i]
        return Step(self.lanes, own, start, end - start, *rows, tables.constants, lambda *_: None)

    def _observed(
        self, time: Value, date: Value, x: State, kept: State, last: Value = 0.0
    ) -> State:
        return self.program.trackers(self.lanes, *self.parameters, time, date, last, *x, *kept)

    def _if_alive(self, path: _Path, then: _Path) -> _Path:
        if not self.program.stops:
            return then
        return path.like(chosen(self.lanes, path.ledger[0] > 0.0, then.flat, path.flat))

    def _advance(self, k: Value, path: _Path) -> _Path:
        program = self.program
        if program.jumps and not program.letters:
            path = self._from_jump_to_jump(k, path)
        else:
            middle = program.parts.index(len(program.jumps))
            for place, part in enumerate(program.parts):
                if place == middle:
                    path = self._diffused(k, self._step_at(k), path)
                else:
                    path = self._half_of_jumps(program.jumps[part], k, int(place > middle), path)
        now = self.tables.times[k + 1], self.tables.observed[k + 1]
        path = self._if_alive(path, path._replace(kept=self._observed(*now, path.x, path.kept)))
        self.tables.record(k + 1, [*path.x, *path.kept])
        return path

    def _booked(self, sums: State, share: Value, x: State, kept: State) -> State:
        """With the payoffs of a share of the path that ends in this state."""
        results = self.program.results(self.lanes, *self.parameters, *x, *kept)
        terms = (self.lanes.where(share > 0.0, share * result, 0.0) for result in results)
        return [a + b for a, b in zip(sums, terms, strict=False)]

    def _diffused(self, k: Value, step: Step, path: _Path) -> _Path:
        ledger, watch = list(path.ledger), self.program.watch

        def finish(chance: Value, x: State) -> None:
            left, *sums = ledger
            ledger[:] = left - left * chance, *self._booked(sums, left * chance, x, path.kept)

        end = self.program.stepper(replace(step, finish=finish), path.x)
        if watch is None:
            return path._replace(x=end, ledger=ledger)
        watched = WatchedStep(watch, step, path.x, end)
        after = path._replace(x=watched.end, kept=watched.trackers(path.kept))
        if watch.stop:
            after = self._stopped(k, path.kept, after, *watched.exits())
        return self._if_alive(path, after)

    def _stopped(
        self, k: Value, kept: State, path: _Path, exits: Sequence[Exit], rest: Value
    ) -> _Path:
        """Book the shares that stop, whose trackers were `kept`. A spent path stays put."""
        lanes, (left, *_) = self.lanes, path.ledger
        for way in exits:

            def leave(way: Exit = way, path: _Path = path) -> State:
                time, x = way.landing()
                # The stopped path stands still through the dates that are to come.
                closed = self._observed(time, 0.0, x, kept, self._step_at(k).length)
                if self.program.dated:
                    dates = self.tables.remaining[k]
                    closed = lanes.repeat(
                        dates, lambda _, s: self._observed(time, 1.0, x, s), closed
                    )
                ledger = [left, *self._booked(path.ledger[1:], left * way.chance, x, closed)]
                going, ended = path._replace(ledger=ledger), _Path(x, closed, ledger, path.cursors)
                return chosen(lanes, left * rest > 0.0, going.flat, ended.flat)

            path = path.like(lanes.rarely(left * way.chance > 0.0, leave, path.flat))
        return path._replace(ledger=[left * rest, *path.ledger[1:]])

    def _arrived(self, path: _Path, time: Value, date: Value, k: Value) -> _Path:
        """At a state that no step led to: the first, or one after a jump."""
        lanes, watch, x = self.lanes, self.program.watch, path.x
        if watch:
            x = watch.confined(lanes, lambda y: [*self.parameters, time, time, *y], x)
        path = path._replace(x=x, kept=self._observed(time, date, x, path.kept))
        if watch is None or watch.stopped is None:
            return path
        (stops,) = watch.stopped(lanes, *self.parameters, time, *x)
        return self._stopped(k, path.kept, path, [Exit(stops, lambda: (time, x))], 1.0 - stops)

    def _share(self, term: JumpTerm, k: Value, path: _Path) -> Value:
        """Of step k before the process's next jump; infinity if none comes in it."""
        share = term.share(self.lanes, self.tables.arrivals, k, path.cursor(term))
        return self.lanes.where(path.ledger[0] > 0.0, share, inf) if self.program.stops else share

    def _jumped(self, term: JumpTerm, k: Value, share: Value, early: Value, path: _Path) -> _Path:
        """After the process's next jump, which is taken earlier than its time by `early`."""
        program, lanes, tables, step = self.program, self.lanes, self.tables, self._step_at(k)
        time, x, cursors = step.start + share * step.length, path.x, list(path.cursors)

        def drift(y: State) -> State:
            assert program.lag is not None
            return program.lag(lanes, *step.parameters, step.start + 0.5 * step.length, time, *y)

        # Without the lag, a state with little noise would end on a lattice that all grids share.
        there = [a + early * b for a, b in zip(x, drift(x), strict=True)] if program.lag else x
        noise = tables.noise, tables.first_once, tables.arrivals
        sizes, cursors[3 * term.index : 3 * term.index + 3] = term.take(
            lanes, *noise, path.cursor(term), [*self.parameters, time, *there]
        )
        if program.lag:
            after = drift([a + b for a, b in zip(there, sizes, strict=True)])
            sizes = [
                s - early * (b - a) for s, a, b in zip(sizes, drift(there), after, strict=True)
            ]
        path = path._replace(x=[a + b for a, b in zip(x, sizes, strict=True)], cursors=cursors)
        return self._arrived(path, time, 0.0, k) if program.watch else path

    def _half_of_jumps(self, term: JumpTerm, k: Value, half: int, path: _Path) -> _Path:
        """With all the jumps of one process in one half of step k, taken at the nearer end."""
        end, length = term.deadline(self.tables.arrivals, k, half), self._step_at(k).length

        def due(state: State) -> Value:
            now = path.like(state)
            pending = now.cursor(term).time <= end
            return pending & (now.ledger[0] > 0.0) if self.program.stops else pending

        def jump(_: Value, state: State) -> State:
            share = self.lanes.call("minimum", self._share(term, k, path.like(state)), 1.0)
            after = self._jumped(term, k, share, (share - float(half)) * length, path.like(state))
            return chosen(self.lanes, due(state), after.flat, state)

        capacity = self.tables.arrivals.capacities[term.index]
        return path.like(self.lanes.repeat(capacity, jump, path.flat, due))

    def _from_jump_to_jump(self, k: Value, path: _Path) -> _Path:
        """Step k where there is no Brownian motion, so that each path can have its own times."""
        lanes, terms, step = self.lanes, self.program.jumps, self._step_at(k)

        def onwards(_: Value, state: State) -> State:
            now, done = path.like(state), state[-1]
            shares = [self._share(term, k, now) for term in terms]
            share = reduce(partial(lanes.call, "minimum"), shares, 1.0)
            part = replace(
                step, start=step.start + done * step.length, length=(share - done) * step.length
            )
            now = self._diffused(k, part, now)
            for term, own in zip(terms, shares, strict=True):
                due = (own <= share) & (self._share(term, k, now) < inf)
                jumped = partial(lambda t, p: self._jumped(t, k, share, 0.0, p).flat, term, now)
                now = path.like(lanes.rarely(due, jumped, now.flat))
            # Only a part with no jump at its end ends the step.
            last = reduce(partial(lanes.call, "minimum"), shares) > 1.0
            return chosen(lanes, done <= 1.0, [*now.flat, lanes.where(last, 2.0, share)], state)

        capacity = sum((self.tables.arrivals.capacities[term.index] for term in terms), 1)
        return path.like(lanes.repeat(capacity, onwards, [*path.flat, 0.0], lambda s: s[-1] <= 1.0))
