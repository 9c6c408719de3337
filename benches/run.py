#!/usr/bin/env python3
"""Times runner beside its peers on the same work, and prints ratios of medians."""

import argparse
import os
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path

import builds
import queues
import scale
import services
import startup
import tools
import watching

ROWS: dict[str, Callable[[Path], None]] = {
    "size": startup.size,
    "start": startup.warm,
    "edit": startup.after_an_edit,
    "spawn": builds.many_commands,
    "noop": builds.nothing_to_do,
    "schedule": builds.long_task_last,
    "watch": watching.save_to_start,
    "idle": watching.idle_and_growth,
    "output": scale.flood,
    "scale": scale.graphs,
    "push": queues.push,
    "drain": queues.drain,
    "services": services.hundred,
}
NEED_PROC = {"idle", "services"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}; default: all")
    parser.add_argument("--runner", type=Path, help="time this binary instead of installing one")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"no row is named {unknown[0]}; the rows are {', '.join(ROWS)}")
    tools.choose_runner(options.runner)
    print(f"{platform.platform()}, {os.cpu_count()} CPUs")
    for row in options.rows or ROWS:
        print(f"\n== {row} (load {os.getloadavg()[0]:.2f})", flush=True)
        if row in NEED_PROC and platform.system() != "Linux":
            print("skipped: it reads /proc")
            continue
        with tempfile.TemporaryDirectory(prefix="runner-bench-") as folder:
            ROWS[row](Path(folder).resolve())


if __name__ == "__main__":
    main()
