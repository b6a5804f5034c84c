"""`simulate` and `explore` on a model of many stages, beside a plain SciPy solution of it."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp
from scipy.integrate import odeint

import tbutils as tb

YEARS = np.arange(50.0)
# With the first the infection persists. With the second it dies out, and needs the log scale.
TRANSMISSION = {"endemic": 0.003, "dying out": 0.0001}


def staged(compartments: int, b: float) -> tb.Model:
    """An SIRS model whose infectious period, of one year, is a chain of equal stages."""
    stages = [f"I{n}" for n in range(compartments - 2)]
    lines = ["-> S : L", f"S -> I0 : b*S*({' + '.join(stages)})", "R -> S : w*R"]
    for this, following in zip(stages, [*stages[1:], "R"], strict=True):
        lines.append(f"{this} -> {following} : g*{this}")
    lines += [f"{name} -> : mu*{name}" for name in ("S", *stages, "R")]
    values = {"L": 20, "mu": 0.02, "b": b, "g": len(stages), "w": 0.1}
    initial = {"S": 990, "I0": 10}
    return tb.Model.from_flows("\n".join(lines), infected=stages, values=values, initial=initial)


def with_scipy(model: tb.Model) -> None:
    names = [sp.symbols(model.compartments), sp.symbols(model.parameters)]
    rates = sp.lambdify(names, list(model.rates.values()))
    odeint(lambda x, _: rates(x, model.p), model.x0, YEARS, rtol=1e-10, atol=1e-12, mxstep=100_000)


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


if __name__ == "__main__":
    tb.explore(staged(4, 0.003), ["b"], YEARS)  # loads the libraries
    print("The first call on a new model, as a multiple of lambdify and odeint")
    for fate, b in TRANSMISSION.items():
        for size in (15, 30, 60, 120):
            scipy = seconds(partial(with_scipy, staged(size, b)))
            ours = seconds(partial(tb.simulate, staged(size, b), YEARS))
            sliders = seconds(partial(tb.explore, staged(size, b), ["b"], YEARS))
            print(
                f"{fate:10}{size:4} compartments: SciPy {scipy:.2f} s, simulate {ours / scipy:.1f}, "
                f"explore {sliders / scipy:.1f}",
                flush=True,
            )
