"""What cannot be written gets a message that says what can, and old names keep their meaning."""

import pytest

from freelie import InputError
from numerics import Problem, load_problem, simulate

MARK = {"N": {"rate": 1, "J": "normal(0, 1)"}}


@pytest.mark.parametrize(
    ("payoff", "given", "message"),
    [
        ("x", {"dx": "-x(t - 1)*dt"}, "Delays are not supported"),
        ("x", {"dx": "1j*x*dt"}, "Complex numbers"),
        ("exp(i*x)", {}, "Complex numbers"),
        ("x", {"x": 1j}, "Complex numbers"),
        ("x", {"dx": "-x + xi(t)"}, "white noise"),
        ("x", {"dx": "-x + dW/dt"}, "white noise"),
        ("american(x)", {}, "Early exercise"),
        ("x", {"dx": "dN"}, r"Declare them under \[jumps\]"),
        ("x", {"dx": "dN", "jumps": {"N": {"rate": "x"}}}, "thin the jumps"),
        ("x", {"dx": "dN", "jumps": {"N": {"rate": "0.5 - t"}}}, "cannot be negative"),
        ("x", {"dx": "dN", "jumps": {"N": {"J": 1}}}, "give one rate"),
        ("x", {"dx": "J*dt + dN", "jumps": MARK}, "use its mean"),
        ("J", {"dx": "dN", "jumps": MARK}, "drawn at each jump"),
        ("x", {"dN": "dt", "jumps": MARK}, "also a state"),
        ("x", {"x": "normal(0, -1)"}, "standard deviation"),
        ("x", {"x": "uniform(1, 0)"}, "lower end first"),
        ("x", {"dx": "normal(0, 1)*dt"}, "written with dW"),
        ("x", {"reflect": "x >= 1"}, "does not hold at the start"),
        ("x", {"reflect": "x < 1 or x > 2"}, "the side of each wall"),
        ("x", {"stop": "x"}, "expected a condition"),
        ("previous(x)", {"dates": 2}, "stands inside sum"),
        ("ever(x < running_max(x) - 1)", {}, "inside one another"),
        ("running_max(running_max(x) - x)", {}, "For a drawdown"),
        ("x", {"stop": "running_max(x) - x > 1"}, "trailing stop"),
        ("ever(x > 1.1*x(0))", {}, "use a parameter"),
        ("x", {"dx": "(mean(x) - x)*dt"}, "mean-field"),
        ("x", {"reflect": ["x >= 2*t - 1", "x <= 0.5"]}, "leave no room"),
        ("interp(x, [0, 0], [1, 2])", {}, "must increase"),
        ("interp(x, [0, 1], [1])", {}, "2 knots but 1 values"),
        ("interp(x, [0, a], [1, 2])", {"parameters": {"a": -1}}, "a = -1"),
        ("f", {"tables": {"f": {0: 1}}}, "needs its place"),
        ("x", {"definitions": {"a": "b", "b": "a"}}, "defined by itself"),
        ("x", {"definitions": {"a": "typo"}}, "definitions.a: unknown name"),
        ("x", {"definitions": {"a": "x"}, "T": "2*a"}, "in a: 'x' changes with time"),
        ("x", {"dy": "dW2", "correlation": "2*t"}, "at t = .* not between -1 and 1"),
        ("2*diff(x, x)", {}, "whole expectation"),
        ("diff(x, x, 3)", {}, "no higher derivatives"),
        ("diff(x, k)", {"definitions": {"k": 1}}, r"Move it to \[parameters\]"),
    ],
)
def test_the_message_names_the_thing(sde, payoff, given, message):
    with pytest.raises(InputError, match=message):
        sde(payoff, **{"dx": "dW", **given})


def test_an_ordinary_derivative_is_told_to_become_a_differential():
    with pytest.raises(InputError, match="white noise"):
        Problem(equations={"dX/dt": "-X"}, initial={"X": 1}, T=1, calculus="ito")


def test_definitions_that_double_and_double_are_refused_quickly(sde):
    definitions = {"a0": "x", **{f"a{k + 1}": f"a{k} + a{k}" for k in range(40)}}
    with pytest.raises(InputError, match="parts"):
        sde("a40", dx="dW", definitions=definitions)


@pytest.mark.parametrize(
    ("equation", "hint"),
    [
        ("(x < 1)*dW", "`stop`"),
        ("if(x < 1, 0.1, 0)*dt + if(x < 1, 1, 0)*dW", "`stop`"),
        ("1e4*(x < -1)*dt + dW", "`reflect`"),
        ("1000*max(-x, 0)*dt + dW", "`reflect`"),
        ("(x < 1)*dt + dW", None),
        ("if(x < 1, 1, 2)*dW", None),
        ("-x*dt + sqrt(max(x, 0))*dW", None),
    ],
)
def test_an_imitated_wall_gets_a_hint(sde, equation, hint):
    assert [hint in warning for warning in sde("x", dx=equation).warnings] == [True] * bool(hint)


@pytest.mark.parametrize(
    "name", ["integral", "ever", "running_max", "previous", "interp", "normal", "diff", "N", "stop"]
)
def test_a_declared_name_keeps_its_meaning(tmp_path, name):
    file = tmp_path / "old.toml"
    file.write_text(
        f'calculus = "ito"\nT = 1\n[equations]\n{name} = "jumps*dt"\ndy = "d{name}"\n'
        f"[initial]\n{name} = 1\ny = 0\n[parameters]\njumps = 2\n"
        f'[expectations]\nreflect = "{name}(0.5) + 10*{name}(t) + 100*y"\n'
    )
    assert simulate(file)["reflect"].value == pytest.approx(2 + 30 + 200)


def test_a_key_below_a_table_is_noticed(tmp_path):
    start = 'calculus = "ito"\nT = 1\n[equations]\ndx = "dW"\n[initial]\nx = 0\n'
    file = tmp_path / "p.toml"
    file.write_text(start + '[expectations]\nf = "t"\nstop = "x > 1"\n')
    assert "put it above" in load_problem(file).warnings[0]
    for rest in ('[parameters]\nstop = "x > 1"', '[expectations]\nreflect = ["x > 1"]'):
        file.write_text(start + rest)
        with pytest.raises(InputError, match="above the first"):
            load_problem(file)


def test_a_stop_that_holds_at_the_start_is_pointed_out(sde):
    assert "stops at once" in sde("t", dx="dW", stop="x >= -1").warnings[0]
    assert not sde("t", dx="dW", x="normal(0, 1)", stop="x >= -1").warnings


def test_a_rate_without_an_integral_is_refused(sde):
    with pytest.raises(InputError, match="infinitely many jumps"):
        simulate(sde("x", dx="dN", jumps={"N": {"rate": "1/t"}}))
