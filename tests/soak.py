"""The fault simulation at length: python -m tests.soak [CAMPAIGNS [FIRST_SEED]]"""

import gc
import logging
import os
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache

from agent.logs import configure_logs
from storage.database import MEMORY, Database
from tests.support.faults import run_one


@cache
def database():
    return Database(MEMORY)


def attempt(seed):
    configure_logs(logging.CRITICAL)
    try:
        return run_one(seed, database(), with_replay=seed % 10 == 0)
    except Exception:
        print(f"Seed {seed} failed:\n{traceback.format_exc(limit=-3)}", flush=True)
        return Counter(violations=1)


def main(campaigns=10_000, first=0):
    gc.set_threshold(20_000)
    total = Counter()
    with ProcessPoolExecutor(int(os.environ.get("SOAK_PROCESSES", 0)) or None) as pool:
        for done, seen in enumerate(pool.map(attempt, range(first, first + campaigns), chunksize=10), 1):
            total += seen
            if done % 500 == 0:
                print(f"{done:,} campaigns, {total['violations']} violations", flush=True)
    for name, count in sorted(total.items()):
        print(f"{count:>9,}  {name}")
    print(f"{campaigns:,} campaigns on the emulator, {total['violations']} violations")
    return bool(total["violations"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
