"""Everyday models, for the families that watch, stop or reflect a path."""

from math import exp, sqrt

from judge.closed_forms import growth
from judge.questions import Dice, Model, rounded
from judge.scalar import Scalar


def brownian(dice: Dice) -> Scalar:
    """With the parameters `mu` and `sigma`, whether or not the equation names them."""
    horizon, sigma = dice.pick(0.5, 1, 1, 2, 5), dice.pick(1, dice.log_uniform(0.2, 2))
    mu = dice.mostly(rounded(sigma / sqrt(horizon) * dice.uniform(-1.2, 1.2)), 0)
    equation = ("mu*dt + " if mu else "") + ("dW" if sigma == 1 else "sigma*dW")
    model = Model({"X": equation}, {"X": dice.mostly(0, 1, 0.5)}, horizon, mu=mu, sigma=sigma)
    return Scalar(model, sigma * sqrt(horizon))


def geometric(dice: Dice) -> Scalar:
    """Black and Scholes's price, which grows at the rate r - q."""
    horizon, sigma = dice.pick(0.25, 0.5, 1, 1, 2), dice.uniform(0.1, 0.45)
    r, q = dice.mostly(dice.uniform(0.01, 0.08), 0), dice.mostly(0, dice.uniform(0.01, 0.05))
    rate = "(r - q)" if q else "r"
    equation, calculus = dice.mostly(
        (f"{rate}*S*dt + sigma*S*dW", "ito"),
        (f"S*({rate}*dt + sigma*dW)", "ito"),
        (f"({rate} - sigma^2/2)*S*dt + sigma*S*dW", "stratonovich"),
    )
    start = {"S": dice.mostly(100, 1, 50, 1.25)}
    model = Model({"S": equation}, start, horizon, calculus=calculus, r=r, q=q, sigma=sigma)
    return Scalar(model, sigma * sqrt(horizon), positive=True)


def cev(dice: Dice) -> Scalar:
    horizon, volatility = dice.pick(0.5, 1, 1, 2), dice.uniform(0.15, 0.35)
    beta, r = dice.pick(0.25, 0.5, 0.5, 0.7, 0.8), dice.pick(0, dice.uniform(0.01, 0.08))
    sigma = rounded(volatility * 100 ** (1 - beta))
    equation = f"r*S*dt + sigma*{dice.mostly('S^beta', f'S^{beta}')}*dW"
    model = Model({"S": equation}, {"S": 100}, horizon, r=r, sigma=sigma, beta=beta)
    return Scalar(model, volatility * sqrt(horizon), positive=True)


def ornstein_uhlenbeck(dice: Dice) -> Scalar:
    horizon, sigma = dice.pick(1, 1, 2, 5), dice.log_uniform(0.2, 1.5)
    kappa, theta = rounded(dice.log_uniform(0.4, 5) / horizon), dice.pick(0, 0, 1)
    spread = sigma * sqrt(growth(-2 * kappa, horizon))
    drift = "kappa*(theta - X)" if theta else "-kappa*X"
    start = {"X": dice.pick(theta, round(theta + spread * dice.uniform(-1.2, 1.2), 2))}
    equations = {"X": f"{drift}*dt + sigma*dW"}
    return Scalar(Model(equations, start, horizon, kappa=kappa, theta=theta, sigma=sigma), spread)


def square_root(dice: Dice) -> Scalar:
    horizon, kappa, theta = dice.pick(1, 2, 5), dice.log_uniform(0.3, 2), dice.uniform(0.02, 0.09)
    sigma = rounded(sqrt(2 * kappa * theta / dice.log_uniform(1, 10)))
    equations = {"R": "kappa*(theta - R)*dt + sigma*sqrt(R)*dW"}
    start = {"R": rounded(theta * dice.uniform(0.7, 1.4), 2)}
    model = Model(equations, start, horizon, kappa=kappa, theta=theta, sigma=sigma)
    return Scalar(model, sigma * sqrt(growth(-2 * kappa, horizon) / theta), positive=True)


def population(dice: Dice) -> Scalar:
    """Growth to a capacity C, with environmental or demographic noise."""
    horizon, a, s = dice.pick(2, 5, 10), dice.log_uniform(0.2, 1), dice.uniform(0.1, 0.4)
    capacity = dice.pick(1, 100, 1000)
    equation, noise = dice.pick(
        ("a*X*(1 - X/C)*dt + s*X*dW", s),
        ("a*X*log(C/X)*dt + s*X*dW", s),
        ("a*X*(1 - X/C)*dt + s*sqrt(X)*dW", rounded(s * sqrt(capacity))),
    )
    start = {"X": rounded(capacity * exp(s * dice.uniform(-1.2, 0.4)), 2)}
    model = Model({"X": equation}, start, horizon, a=a, s=noise, C=capacity)
    return Scalar(model, 1.2 * s * sqrt(growth(-2 * a, horizon)), positive=True)


def nonlinear(dice: Dice) -> Scalar:
    horizon, a, s = dice.pick(1, 2, 4), dice.log_uniform(0.4, 1.5), dice.uniform(0.5, 1)
    equation, start = dice.pick(
        ("a*(X - X^3)*dt + s*dW", -1),
        ("-a*sin(X)*dt + s*dW", 0),
        ("-a*X*dt + s*sqrt(1 + X^2/4)*dW", 0.2),
        ("-a*tanh(X)*dt + s*(1 + cos(X)/2)*dW", 0),
        ("-a*X*dt + s*dW1 + s*sin(X)/2*dW2", 0.5),
    )
    calculus = dice.mostly("ito", "stratonovich")
    model = Model({"X": equation}, {"X": start}, horizon, calculus=calculus, a=a, s=s)
    return Scalar(model, s * sqrt(growth(-a, horizon)))


def reverting(dice: Dice) -> Scalar:
    """A model that returns to its centre, and so reaches any wall near it in the end."""
    return dice.pick(ornstein_uhlenbeck, ornstein_uhlenbeck, square_root, population)(dice)


def any_scalar(dice: Dice) -> Scalar:
    return dice.pick(brownian, geometric, cev, nonlinear, reverting, reverting)(dice)


def heston(dice: Dice, rho: float) -> Model:
    """Without interest. Most draws break Feller's condition."""
    kappa, theta, xi = dice.log_uniform(0.8, 4), dice.uniform(0.02, 0.09), dice.uniform(0.2, 0.8)
    return Model(
        {"S": "sqrt(v)*S*dW1", "v": "kappa*(theta - v)*dt + xi*sqrt(v)*dW2"},
        {"S": 100, "v": rounded(theta * dice.log_uniform(0.5, 1.8))},
        dice.pick(0.5, 1, 1, 2),
        correlation="rho" if rho else None,
        kappa=kappa,
        theta=theta,
        xi=xi,
        rho=rho,
    )


def heston_numbers(model: Model) -> tuple[float, float, float, float, float]:
    """The start of the variance, κ, θ, ξ and ρ."""
    kappa, theta, xi, rho = (model.parameters[name] for name in ("kappa", "theta", "xi", "rho"))
    return float(model.initial["v"]), kappa, theta, xi, rho


def two_prices(dice: Dice) -> Model:
    return Model(
        {"S1": "r*S1*dt + sigma1*S1*dW1", "S2": "r*S2*dt + sigma2*S2*dW2"},
        {"S1": 100, "S2": dice.pick(90, 95, 100, 100, 110)},
        dice.pick(0.5, 1, 2),
        correlation="rho",
        r=dice.uniform(0, 0.06),
        sigma1=dice.uniform(0.15, 0.4),
        sigma2=dice.uniform(0.15, 0.4),
        rho=dice.uniform(-0.7, 0.8),
    )


def relative_variance(model: Model, rho: float) -> float:
    """The variance in unit time of σ1·W1 - σ2·W2."""
    first, second = model.parameters["sigma1"], model.parameters["sigma2"]
    return first**2 - 2 * rho * first * second + second**2
