"""Kills, outages, a full disk, replicas, fuzzing and memory, on SQLite and on PostgreSQL.

It needs Linux, PostgreSQL's programs, and root for the small filesystem. All that it starts,
breaks and fills is its own, and it listens on the loopback address alone.
"""

import argparse
import signal
import sys
import time
import traceback
from itertools import chain

from benchmarks.drills.machine import MissingError
from benchmarks.drills.programme import KINDS, LONG, PARTS, SHORT, scene_for


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drills", description=__doc__)
    parser.add_argument("--short", action="store_true", help="the form that the tests run")
    parser.add_argument("--database", choices=KINDS, action="append")
    parser.add_argument("--part", choices=PARTS, action="append")
    asked, status = parser.parse_args(), 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for part in asked.part or PARTS:
        for kind in asked.database or KINDS:
            began = time.monotonic()
            try:
                with scene_for([part], kind, SHORT if asked.short else LONG) as scene:
                    for drill, finding in chain.from_iterable(d(scene) for d in PARTS[part]):
                        seconds = time.monotonic() - began
                        print(f"{kind}, {drill}: {finding}. [{seconds:.0f} s]", flush=True)
            except MissingError as error:
                print(f"{kind}, {part}: NOT RUN, since {error}.", flush=True)
                status = status or 2
            except Exception:
                print(f"{kind}, {part}: FAILED\n{traceback.format_exc()}", flush=True)
                status = 1
    return status


sys.exit(main())
