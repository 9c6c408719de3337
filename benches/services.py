#!/usr/bin/env python3
"""Measures the memory and idle CPU of one supervisor with many services. Linux only.

usage: benches/services.py PATH_TO_RUNNER [SERVICES]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

IDLE_SECONDS = 10


def fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def megabytes(pids: list[int], field: str) -> float:
    return sum(fields(Path(f"/proc/{pid}/smaps_rollup"))[field] for pid in pids) / 1024


def activity(pids: list[int]) -> tuple[int, int]:
    """Nanoseconds on a CPU, and how often any thread was given one."""
    threads = (path for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))
    rows = [path.read_text().split() for path in threads]
    return sum(int(row[0]) for row in rows), sum(int(row[2]) for row in rows)


def report(supervisor: int, services: list[int]) -> None:
    keepers = [fields(Path(f"/proc/{pid}/status"))["PPid"] for pid in services]
    groups = {"supervisor": [supervisor], f"{len(keepers)} keepers": keepers}
    # Lets the threads that served the start come to their end.
    time.sleep(12)
    before = {name: activity(pids) for name, pids in groups.items()}
    time.sleep(IDLE_SECONDS)
    for name, pids in groups.items():
        nanoseconds, wakeups = (now - then for now, then in zip(activity(pids), before[name]))
        print(
            f"{name}: {megabytes(pids, 'Anonymous'):.1f} MB private, {megabytes(pids, 'Pss'):.1f} MB PSS, "
            f"{megabytes(pids, 'Rss'):.1f} MB RSS; idle for {IDLE_SECONDS} s: "
            f"{nanoseconds / 1e6:.1f} ms of CPU, {wakeups} wake-ups"
        )


def main(binary: Path, count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        homes = {f"XDG_{name}": folder for name in ("RUNTIME_DIR", "STATE_HOME", "CACHE_HOME")}

        def runner(*words: str) -> bytes:
            env = os.environ | homes
            return subprocess.run([binary, *words], cwd=folder, env=env, check=True, capture_output=True).stdout

        def timed(*words: str) -> None:
            start = time.monotonic()
            runner(*words)
            print(f"{words[0]}: {time.monotonic() - start:.2f} s")

        service = 'service s{} {{ run "echo up; exec sleep 600"; ready output=up }}\n'
        Path(folder, "runner.kdl").write_text("".join(service.format(number) for number in range(count)))
        try:
            timed("--start", "s*")
            services = [task["service"] for task in json.loads(runner("--status", "--json"))]
            report(services[0]["supervisor_pid"], [service["pid"] for service in services])
        finally:
            timed("--shutdown")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), int(sys.argv[2]) if len(sys.argv) > 2 else 100)
