"""Published prices, each as a plain problem file, run as a whole process to its tolerance.

python benchmarks/references.py path/to/references.json
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HESTON = {
    "dS": "(r - q)*S*dt + S*sqrt(v)*dW1",
    "dv": "kappa*(theta - v)*dt + xi*sqrt(v)*dW2",
}
PAYOFFS = {"call": "exp(-r*T)*max({0} - {1}, 0)", "put": "exp(-r*T)*max({1} - {0}, 0)"}


def problem_file(parameters, initial, equations, expectations, top=""):
    parameters = dict(parameters)
    lines = ['calculus = "ito"', f"T = {parameters.pop('T')}", top]
    if "rho" in parameters:
        lines.append('correlation = [["W1", "W2", "rho"]]')
    tables = {
        "parameters": parameters,
        "initial": initial,
        "equations": equations,
        "expectations": expectations,
    }
    for title, table in tables.items():
        lines += [f"[{title}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    return "\n".join(lines)


def heston(case, underlying, top=""):
    prices = {f"p{i}": price for i, price in enumerate(case["prices"])}
    payoffs = {
        name: PAYOFFS[price.get("type", "call")].format(underlying, price["K"])
        for name, price in prices.items()
    }
    text = problem_file(case["parameters"], {"S": "S0", "v": "v0"}, HESTON, payoffs, top)
    return text, {name: price["value"] for name, price in prices.items()}


def cases(data):
    """Name, tolerance, problem file, true values, and the accuracy of their source."""

    def single(case, initial, equations, payoff):
        parameters = {key: value for key, value in case.items() if key != "value"}
        return problem_file(parameters, initial, equations, {"p": payoff}), {"p": case["value"]}

    asian = {"dS": "(r - q)*S*dt + sigma*S*dW", "dA": "S*dt"}
    for i, case in enumerate(data["black_scholes_asian_call"]["cases"], 1):
        payoff = PAYOFFS["call"].format("A/T", "K")
        yield f"linetsky_{i}", 1e-8, *single(case, {"S": "S0", "A": 0}, asian, payoff), 1e-10
    for case in data["heston_european"]:
        yield case["name"], 2e-2 if "andersen" in case["name"] else 2e-3, *heston(case, "S"), 0
    rate = {"dr": "kappa*(theta - r)*dt + sigma*sqrt(r)*dW", "dI": "r*dt"}
    for i, case in enumerate(data["cir_bond"]["cases"], 1):
        yield f"cir_bond_{i}", 1e-4, *single(case, {"r": "r0", "I": 0}, rate, "exp(-I)"), 0
    for i, case in enumerate(data["cev_call"]["cases"], 1):
        forward = {"dF": "sigma*F^beta*dW"}
        yield f"cev_{i}", 1e-3, *single(case, {"F": "F0"}, forward, "max(F - K, 0)"), 0
    discrete = heston(data["heston_discrete_asian_call"], "mean(S)", "dates = 120")
    yield "discrete_asian", 2e-2, *discrete, 9e-2


def main():
    failed = False
    print("| Case | Tolerance | Scheme | Steps | Largest error / bound | Whole process |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, tol, text, truth, slack in cases(json.loads(Path(sys.argv[1]).read_text())):
            file = Path(folder, f"{name}.toml")
            file.write_text(text)
            command = ["-m", "freelie_cli", "simulate", file, "--tol", str(tol), "--json"]
            start = time.perf_counter()
            done = subprocess.run([sys.executable, *command], capture_output=True, check=False)
            seconds, out = time.perf_counter() - start, json.loads(done.stdout)
            ratio = max(
                abs(result["value"] - truth[key]) / ((result["error"] or 0) + slack)
                for key, result in out["results"].items()
            )
            failed |= ratio > 1 or not out["converged"]
            took = f"{seconds:.1f} s" if out["converged"] else "not converged"
            print(f"| {name} | {tol:g} | {out['scheme']} | {out['steps']} | {ratio:.2f} | {took} |")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
