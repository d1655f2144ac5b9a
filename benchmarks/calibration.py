"""How often the truth lies within `error`, on random ordinary problems with known answers.

    python benchmarks/calibration.py --runs 2200 --seed 1 --log runs.jsonl
    python benchmarks/calibration.py --summary runs.jsonl
    python benchmarks/calibration.py --families sabr --seed 1 --index 17

The families take turns. A run is determined by its family, the seed and its index in the family.
The exit code is 1 if a target in judge/summary.py is missed. To add a family, see judge/families.
"""

import argparse
import json
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from judge import records, summary
from judge.draws import Draw, draw
from judge.families import FAMILIES
from judge.runs import Run, run

from freelie.errors import InputError

#: A family, a seed and an index.
Key = tuple[str, int, int]


def arguments(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, amount = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    amount("--runs", type=int, help="in all")
    amount("--each", type=int, default=10, help="runs of each family (10)")
    amount("--index", type=int, nargs="+", help="only these runs of each family, printed in full")
    add("--seed", type=int, default=0, help="of the draws (0)")
    names = list(FAMILIES)
    add(
        "--families", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names)
    )
    add("--processes", type=int, default=2, help="runs at a time, each on one thread (2)")
    add("--max-seconds", type=float, default=10, help="for each run (10)")
    add("--log", type=Path, metavar="FILE", help="append a line of JSON as each run ends")
    add("--cache", type=Path, metavar="FILE", help="of draws; delete it when a family changes")
    add("--prepare", action="store_true", help="only fill the cache")
    add("--summary", type=Path, nargs="+", metavar="LOG", help="only summarise these logs")
    options = parser.parse_args(words)
    for name in ("runs", "each", "processes", "max_seconds"):
        if (value := getattr(options, name)) is not None and not value > 0:
            parser.error(f"--{name.replace('_', '-')} must be positive")
    if options.prepare and not options.cache:
        parser.error("--prepare needs --cache FILE")
    return options


def keys(options: argparse.Namespace) -> list[Key]:
    families = list(dict.fromkeys(options.families))
    indices = options.index or range(options.runs or options.each)
    return [(name, options.seed, index) for index in indices for name in families][: options.runs]


def work(key: Key, cached: Draw | None, max_seconds: float | None) -> tuple[Draw, Run | None]:
    drawn = cached or draw(*key)
    return drawn, None if max_seconds is None else run(drawn, max_seconds)


def study(options: argparse.Namespace) -> Iterator[Run]:
    """The runs as they end, with the cache and the log kept up to date."""
    for path in filter(None, (options.cache, options.log)):
        path.open("a").close()  # fail before the work, not after it
    stored = records.read(options.cache, Draw) if options.cache else []
    cache = {(drawn.family, drawn.seed, drawn.index): drawn for drawn in stored}
    max_seconds = None if options.prepare else options.max_seconds
    # The workers start afresh, so these reach their libraries. Ctrl-C is left to this process.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    ignore_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(options.processes, get_context("spawn"), ignore_interrupts)
    try:
        jobs = {pool.submit(work, key, cache.get(key), max_seconds): key for key in keys(options)}
        for job in as_completed(jobs):
            drawn, finished = job.result()
            if options.cache and jobs[job] not in cache:
                records.append(options.cache, drawn)
            if finished:
                if options.log:
                    records.append(options.log, finished)
                yield finished
    finally:
        pool.shutdown(cancel_futures=True)


def collect(options: argparse.Namespace) -> list[Run]:
    """From logs, where a repeated run counts once, as it last ended; or from a study."""
    if options.summary:
        logged = (run for path in options.summary for run in records.read(path, Run))
        latest = {(run.family, run.seed, run.index): run for run in logged}
        return [run for run in latest.values() if run.family in options.families]
    runs = []
    try:
        for finished in study(options):
            runs.append(finished)
            if options.index:
                print(json.dumps(asdict(finished)), flush=True)
    except KeyboardInterrupt:
        print(f"Interrupted after {len(runs)} runs.", file=sys.stderr)
    return runs


def main(words: Sequence[str] | None = None) -> int:
    options = arguments(words)
    try:
        runs = collect(options)
        if options.prepare:
            return 0
        if not runs:
            raise InputError("there is no run of these families to summarise.")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(summary.table(runs))
    missed = summary.shortfalls(runs)
    for title, lines in (("Missed targets", missed), ("Runs to look at", summary.incidents(runs))):
        if lines:
            print(f"\n{title}:", *lines, sep="\n- ")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
