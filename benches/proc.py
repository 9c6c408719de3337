"""What Linux says of running processes."""

import time
from pathlib import Path

IDLE_SECONDS = 10
# Lets the threads that served the last work come to their end.
SETTLE_SECONDS = 12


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


def report_idle(groups: dict[str, list[int]]) -> None:
    time.sleep(SETTLE_SECONDS)
    before = {name: activity(pids) for name, pids in groups.items()}
    time.sleep(IDLE_SECONDS)
    for name, pids in groups.items():
        nanoseconds, wakeups = (now - then for now, then in zip(activity(pids), before[name]))
        print(
            f"  {name}: {megabytes(pids, 'Anonymous'):.1f} MB private, {megabytes(pids, 'Pss'):.1f} MB PSS, "
            f"{megabytes(pids, 'Rss'):.1f} MB RSS; idle for {IDLE_SECONDS} s: "
            f"{nanoseconds / 1e6:.1f} ms of CPU, {wakeups} wake-ups"
        )
