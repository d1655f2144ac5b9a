"""Programs and scripts written against a release keep working.

Each file in `released/` lists what one release offered, and must never be regenerated. To make
that of a new release, run this file with the release on the path, and store what it prints.
"""

import dataclasses
import dis
import inspect
import json
import sys
import typing
from copy import deepcopy
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

PACKAGES = ("freelie", "verify", "numerics")
RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
#: Special methods that a class may gain or lose with no effect on its users.
MACHINERY = {"__init__", "__new__", "__post_init__", "__init_subclass__", "__replace__"}
MACHINERY |= {"__setattr__", "__delattr__", "__getstate__", "__setstate__", "__subclasshook__"}
MACHINERY |= {"__annotate__", "__annotate_func__", "__class_getitem__", "__getnewargs__"}
#: Results refer to these, but they are the workings of the algebra and of the proofs.
INTERNAL = {"Scalars", "Workings"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    """Each as "name KIND", with " =" if it has a default."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else " =")
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.partition(".")[0] in PACKAGES


def classes_in(hint):
    inner = (c for argument in typing.get_args(hint) for c in classes_in(argument))
    return [hint] if is_ours(hint) else list(inner)


def hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:  # imported only for the type checker
        return {}


def assigned(members):
    """The attributes that a class declares, or that its constructor sets."""
    code = dis.get_instructions(members["__init__"]) if "__init__" in members else ()
    stored = [step.argval for step in code if step.opname == "STORE_ATTR"]
    return [*stored, *members.get("__annotations__", ())]


def describe(path, thing, found, seen):
    """Add a function or class, and the classes without a public name that it hands out."""

    def follow(place, hint):
        for inner in classes_in(hint):
            if inner not in seen and inner.__name__ not in INTERNAL:
                describe(f"{place} -> {inner.__name__}", inner, found, {*seen, inner})

    if not inspect.isclass(thing):
        found[path] = parameters(thing)
        follow(path, hints(thing).get("return"))
        return
    if issubclass(thing, BaseException):
        found |= {f"{path} is a {base.__name__}": None for base in thing.__mro__[1:-1]}
        return
    # Users make only the classes that have a public name.
    found[path] = None if " -> " in path else parameters(thing)
    members = {k: v for base in thing.__mro__[::-1] if is_ours(base) for k, v in vars(base).items()}
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    for name in {*members, *assigned(members), *(field.name for field in fields)} - MACHINERY:
        member, place = members.get(name), f"{path}.{name}"
        if name.startswith("_") and not name.endswith("_"):
            continue
        if isinstance(member, property | cached_property):
            found[place] = None
            follow(place, hints(getattr(member, "fget", None) or member.func).get("return"))
        elif inspect.isfunction(member) or isinstance(member, staticmethod | classmethod):
            if name.startswith("__") and name != "__call__":
                found[place] = None  # an operator's arguments have no names for its users
            else:
                describe(place, getattr(thing, name), found, seen)
        elif not name.startswith("_"):
            found[place] = None
            follow(place, hints(thing).get(name))


def python_interface():
    public = {
        f"{package}.{name}": getattr(import_module(package), name)
        for package in PACKAGES
        for name in import_module(package).__all__
    }
    found = {}
    for path, thing in public.items():
        if callable(thing):
            describe(path, thing, found, {c for c in public.values() if inspect.isclass(c)})
        else:
            found[path] = None
    return found


def command_interface():
    """How many values each flag and positional argument takes, its choices, and if it is needed."""
    main = import_module("freelie_cli.main")
    parsers = {"freelie": main._parser(None)}
    for name in main.COMMANDS:
        (commands,) = main._parser(name)._subparsers._group_actions
        parsers[f"freelie {name}"] = commands.choices[name]
    found = {}
    for command, parser in parsers.items():
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"#{positional.index(action) + 1}"]:
                found[f"{command} {flag}"] = {
                    "values": action.nargs,
                    "choices": action.choices and sorted(map(str, action.choices)),
                    "required": action.required and action.nargs != "*",
                }
    return found


def accepts_every_call(old, new):
    """Whether the parameters `new` take all calls that `old` did, with the same meaning."""
    old, new = ([(*p.split(), "")[:3] for p in side] for side in (old, new))
    by_name = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            same = any(kind == other for _, other, _ in new)
            if kind == "VAR_POSITIONAL":
                same = same and new[place : place + 1] and new[place][1] == kind
        else:
            new_kind, new_default = by_name.get(name, (None, ""))
            same = new_kind in (kind, "POSITIONAL_OR_KEYWORD") and new_default >= default
            same = same and (kind not in POSITIONAL or list(by_name).index(name) == place)
        if not same:
            return False
    added = (p for p in new if p[0] not in {name for name, _, _ in old})
    return all(default or kind.startswith("VAR") for _, kind, default in added)


def accepts_every_use(old, new):
    wider = {None: ("?", "*", "+"), "?": ("*",), "+": ("*",)}.get(old["values"], ())
    choices = not new["choices"] or (old["choices"] and {*old["choices"]} <= {*new["choices"]})
    values = new["values"] in (old["values"], *wider)
    return values and choices and new["required"] <= old["required"]


def breaches(release, now):
    """What the release offered and the present code does not."""
    lost = []
    for part, accepts in (("python", accepts_every_call), ("commands", accepts_every_use)):
        for name, old in release[part].items():
            new = now[part].get(name)
            if name not in now[part] or (old is None) != (new is None):
                lost.append(f"{name} is gone")
            elif old is not None and not accepts(old, new):
                lost.append(f"{name} was {old}, and is {new}")
    for name, use in now["commands"].items():
        known = f"{name.rpartition(' ')[0]} --help" in release["commands"]
        if known and use["required"] and name not in release["commands"]:
            lost.append(f"{name} is now required")
    return lost


def interface():
    return {"python": python_interface(), "commands": command_interface()}


@pytest.fixture(scope="module")
def now():
    return interface()


@pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.stem)
def test_all_that_was_released_is_still_there(file, now):
    assert breaches(json.loads(file.read_text(encoding="utf-8")), now) == []


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, c=2, d=3, **more: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_changes_of_parameters_are_judged_by_the_calls_that_they_break(new, compatible):
    old = parameters(lambda a, b=1, *, c=2: 0)
    assert accepts_every_call(old, parameters(new)) == compatible


def test_a_lost_field_method_or_flag_is_noticed(now):
    assert RELEASES
    later = deepcopy(now)
    del later["python"]["numerics.Estimate.bias"]
    del later["python"]["numerics.Simulation.to_json"]
    del later["commands"]["freelie simulate --tol"]
    later["commands"]["freelie simulate --seed"]["required"] = True
    later["commands"]["freelie simulate --romberg"]["values"] = None
    assert len(breaches(now, later)) == 5


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in interface().items()
    )
    sys.stdout.write("{" + ",\n".join(parts) + "}\n")
