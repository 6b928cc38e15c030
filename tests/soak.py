"""The fault simulation at length: python -m tests.soak [CAMPAIGNS [FIRST_SEED [mturk|prolific]]]"""

import gc
import logging
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

from agent.logs import configure_logs
from storage.database import MEMORY, Database
from tests.support import faults
from tests.support.prolific import faults as prolific_faults

SIMULATIONS = {"mturk": faults.run_one, "prolific": prolific_faults.run_one}


@cache
def database():
    return Database(MEMORY)


def attempt(marketplace, seed):
    configure_logs(logging.CRITICAL)
    try:
        return SIMULATIONS[marketplace](seed, database(), with_replay=seed % 10 == 0)
    except Exception:
        print(f"Seed {seed} failed:\n{traceback.format_exc(limit=-3, chain=False)}", flush=True)
        return Counter(violations=1)


def main(campaigns=10_000, first=0, marketplace="mturk"):
    gc.set_threshold(20_000)
    total = Counter()
    with ProcessPoolExecutor(int(os.environ.get("SOAK_PROCESSES", 0)) or None) as pool:
        for done, seen in enumerate(
            pool.map(partial(attempt, marketplace), range(first, first + campaigns), chunksize=10), 1
        ):
            total += seen
            if done % 500 == 0:
                print(f"{done:,} campaigns, {total['violations']} violations", flush=True)
    for name, count in sorted(total.items()):
        print(f"{count:>9,}  {name}")
    print(f"{campaigns:,} campaigns on the {marketplace} emulator, {total['violations']} violations")
    return bool(total["violations"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
