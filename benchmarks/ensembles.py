"""10,000 solves of Otoo's model against peers, and how time and memory grow with the count.

python benchmarks/ensembles.py [PYTHON WITH THE PEERS]
"""

import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from contender import timed

import tbutils as tb

HERE = Path(__file__).parent
MODEL = tb.read_model(HERE.parent / "data/models/otoo.toml")
TIMES = np.linspace(0, 50, 51)


def race(theta: float, peers: str | None) -> pd.DataFrame:
    model = MODEL.with_values(theta=theta)
    sets = tb.latin_hypercube(model, 0.2, n=10_000)
    exact = [tb.simulate(model.with_values(**row), TIMES) for _, row in sets[:50].iterrows()]
    pythons = dict.fromkeys(["ours", "ours_on_scipy"], sys.executable)
    pythons |= dict.fromkeys(["pygom", "libroadrunner", "heyoka"], peers) if peers else {}
    rates = [str(rate) for rate in model.rates.values()]
    with tempfile.TemporaryDirectory() as folder:
        tb.write_sbml(model, Path(folder, "model.xml"))
        text = {"states": model.compartments, "names": list(sets), "rates": rates}
        Path(folder, "job.json").write_text(json.dumps(text))
        np.savez(
            Path(folder, "job.npz"), x0=model.x0, times=TIMES, sets=sets, exact=np.array(exact)
        )
        rows = {
            name: json.loads(subprocess.check_output([python, HERE / "contender.py", name, folder]))
            for name, python in pythons.items()
        }
    table = pd.DataFrame(rows).T
    table.insert(2, "ours is x faster", table["x plain loop"]["ours"] / table["x plain loop"])
    return table.round(2).assign(error=table["error"].map("{:.0e}".format))


def grow(count: int) -> dict[str, float]:
    """Run in a fresh process, since a peak of memory cannot be undone."""
    sets = tb.latin_hypercube(MODEL, 0.2, n=count)
    tb.simulate_many(MODEL, sets[:1000], TIMES[[0, -1]])
    unit = 1 if sys.platform == "darwin" else 1024
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    size = tb.simulate_many(MODEL, sets, TIMES).nbytes
    peak = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * unit
    seconds = min(timed(tb.simulate_many, MODEL, sets, TIMES)[0] for _ in range(3))
    return {"time a set": seconds / count, "result, MB": size / 1e6, "memory / result": peak / size}


if __name__ == "__main__":
    for theta in (1, 35055):
        print(f"\n10,000 sets, theta = {theta}")
        print(race(theta, sys.argv[1] if len(sys.argv) > 1 else None).to_string())
    counts = [10_000, 30_000, 100_000]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        growth = pd.DataFrame(pool.map(grow, counts, chunksize=1), counts)
    growth["time a set"] /= growth["time a set"].iloc[0]
    print("\nGrowth with the number of sets (time relative to 10,000)")
    print(growth.round(2).to_string())
