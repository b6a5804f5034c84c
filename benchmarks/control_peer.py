"""The two-strain problem in CasADi, by multiple shooting with IPOPT. It needs no tbutils.

python control_peer.py STEPS POWER prints the cost, and the seconds to build and to solve, as JSON.
"""

import json
import sys
import time
from typing import Any

import casadi as ca

START = [19_000, 250, 9000, 1000, 500, 250]


def rates(x: Any, u: Any, power: int) -> Any:
    s, t, l1, i1, l2, i2 = (x[i] for i in range(6))
    mu, one, two, failing = 0.0143, 13 * i1 / 30_000, 0.029 * i2 / 30_000, (1 - u[1]) * i1
    return ca.vertcat(
        mu * 30_000 - (one + two + mu) * s,
        2 * u[0] * l1 + i1 - 0.5 * failing - (one + two + mu) * t,
        one * (s + t) + 0.4 * failing - (mu + 0.5 + 2 * u[0] + two) * l1,
        0.5 * l1 - (mu + 1) * i1,
        0.1 * failing + two * (s + l1 + t) - (mu + 1) * l2,
        l2 - mu * i2,
        l2 + i2 + 25 * u[0] ** power + 250 * u[1] ** power,
    )


def solve(steps: int, power: int) -> tuple[float, float, float]:
    begun, h = time.perf_counter(), 5 / steps
    x, u = ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    slopes = [rates(x, u, power)]
    for share in (0.5, 0.5, 1):
        slopes.append(rates(x + share * h * slopes[-1][:6], u, power))
    rise = h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    step = ca.Function("step", [x, u], [x + rise[:6], rise[6]])
    states, controls = ca.MX.sym("x", 6, steps), ca.MX.sym("u", 2, steps)
    ends, costs = step.map(steps)(ca.horzcat(ca.DM(START), states[:, :-1]), controls)
    unknown = ca.vertcat(ca.vec(states), ca.vec(controls))
    problem = {"x": unknown, "f": ca.sum2(costs), "g": ca.vec(ends - states)}
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("solver", "ipopt", problem, quiet)
    first = step.mapaccum(steps)(START, [0.5, 0.5])[0]
    built = time.perf_counter()
    found = solver(
        x0=ca.vertcat(ca.vec(first), [0.5] * 2 * steps),
        lbx=[-ca.inf] * 6 * steps + [0.05] * 2 * steps,
        ubx=[ca.inf] * 6 * steps + [0.95] * 2 * steps,
        lbg=0,
        ubg=0,
    )
    if not solver.stats()["success"]:
        raise RuntimeError(solver.stats()["return_status"])
    return float(found["f"]), built - begun, time.perf_counter() - built


if __name__ == "__main__":
    solve(10, 2)  # loads IPOPT
    print(json.dumps(solve(int(sys.argv[1]), int(sys.argv[2]))))
