"""Optimal control of two strains, against CasADi: python benchmarks/control.py PYTHON_WITH_CASADI

Each time is from a new process, once its libraries are loaded, and includes building the problem.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tbutils as tb

ROUNDS = 5
EQUATIONS = """
    S'  = mu*N - b*S*I1/N - bs*S*I2/N - mu*S
    T'  = 2*u1*L1 + (1 - (1 - u2)*(p + q))*I1 - b*T*I1/N - bs*T*I2/N - mu*T
    L1' = b*S*I1/N + b*T*I1/N + (1 - u2)*p*I1 - (mu + k + 2*u1)*L1 - bs*L1*I2/N
    I1' = k*L1 - (mu + 1)*I1
    L2' = (1 - u2)*q*I1 + bs*(S + L1 + T)*I2/N - (mu + 1)*L2
    I2' = L2 - mu*I2
"""
VALUES = {"b": 13, "bs": 0.029, "mu": 0.0143, "k": 0.5, "p": 0.4, "q": 0.1, "N": 30_000}
START = {"S": 19_000, "T": 250, "L1": 9000, "I1": 1000, "L2": 500, "I2": 250}


def ours(power: int) -> tuple[float, float, float]:
    """The cost, the seconds it takes the first time, and again."""
    small = tb.Model.from_flows("X -> : u*X", values={"u": 0}, initial={"X": 1})
    tb.optimal_control(small, {"u": (0, 1)}, "X + u^2", 1)
    model = tb.Model.from_equations(EQUATIONS, values=VALUES | {"u1": 0, "u2": 0}, initial=START)
    bounds, moments = dict.fromkeys(["u1", "u2"], (0.05, 0.95)), [time.perf_counter()]
    for _ in range(2):
        best = tb.optimal_control(model, bounds, f"L2 + I2 + 25*u1^{power} + 250*u2^{power}", 5)
        moments.append(time.perf_counter())
    return best.cost, moments[1] - moments[0], moments[2] - moments[1]


def run(*command: object) -> list[float]:
    return list(json.loads(subprocess.check_output(list(map(str, command)))))


if __name__ == "__main__":
    if sys.argv[1] == "--ours":
        print(json.dumps(ours(int(sys.argv[2]))))
        sys.exit()
    peer, rows = (sys.argv[1], Path(__file__).with_name("control_peer.py")), {}
    for name, power in (("quadratic", 2), ("linear", 1)):
        for steps in (400, 100):
            pairs = [
                run(sys.executable, __file__, "--ours", power) + run(*peer, steps, power)
                for _ in range(ROUNDS)
            ]
            cost, first, again, theirs, build, solve = np.array(pairs).T
            rows[name, steps] = {
                "our cost": f"{cost[0]:.3f}",
                "CasADi's": f"{theirs[0]:.3f}",
                "time / CasADi's": f"{np.median(first / (build + solve)):.2f}",
                "solving again / CasADi's": f"{np.median(again / solve):.2f}",
                "our seconds": f"{np.median(first):.2f}",
            }
    print(pd.DataFrame(rows).T.rename_axis(["cost", "CasADi's steps"]).to_string())
