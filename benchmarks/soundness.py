"""Solve seeded random small models, and hold each result against SCIP on the whole model.

python benchmarks/soundness.py [COUNT] [FIRST_SEED]
"""

import collections
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from pipeline.test_soundness import check_seed


def main(count=300, first=0):
    tally, losses = collections.Counter(), []
    for seed in range(first, first + count):
        try:
            loss = check_seed(seed)
        except TimeoutError:
            tally["SCIP did not finish"] += 1
        except Exception as error:
            tally["WRONG"] += 1
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:200]}", flush=True)
        else:
            tally["infeasible, and said so" if loss is None else "sound"] += 1
            losses += [] if loss is None else [loss]
    print(dict(tally))
    print(f"global optimum reached within 1e-5: {sum(loss < 1e-5 for loss in losses)}")
    print(f"largest loss: {max(losses):.2%}")
    return int(tally["WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
