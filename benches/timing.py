"""Times contenders in turn, so that noise hits all alike, and prints the comparison."""

import os
import random
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path


def environment(folder: Path) -> dict[str, str]:
    """The same small one for all, with no jobserver or CI system, and caches kept in `folder`."""
    kept = {name: os.environ[name] for name in ("PATH", "HOME", "LANG") if name in os.environ}
    homes = ("RUNTIME_DIR", "STATE_HOME", "CACHE_HOME")
    return kept | {f"XDG_{name}": str(folder / ".user") for name in homes}


@dataclass
class Contender:
    name: str
    folder: Path
    words: list[str]
    # Not timed.
    prepare: Callable[[], object] = lambda: None
    stdin: str = os.devnull
    # A sample is the mean of this many runs.
    repeats: int = 1
    # Of the last run. The kernel counts this script's own size in, so it is an upper bound.
    peak_megabytes: float = 0

    def run(self) -> float:
        self.prepare()
        env = environment(self.folder)
        with chdir(self.folder), open(self.stdin) as stdin, open(os.devnull, "w") as null:
            streams = enumerate([stdin, null, null])
            actions = [(os.POSIX_SPAWN_DUP2, file.fileno(), number) for number, file in streams]
            start = time.perf_counter()
            pid = os.posix_spawn(self.words[0], self.words, env, file_actions=actions)
            _, status, usage = os.wait4(pid, 0)
            seconds = time.perf_counter() - start
        if status != 0:
            sys.exit(f"{self.name} failed: {' '.join(self.words)}")
        self.peak_megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return seconds


def shuffled_rounds(names: list[str], rounds: int) -> Iterator[str]:
    order = random.Random(0)
    for _ in range(rounds):
        yield from order.sample(names, len(names))


def race(title: str, contenders: list[Contender], rounds: int, warmups: int = 1) -> None:
    """The first contender is the one that the others are measured against."""
    by_name = {contender.name: contender for contender in contenders}
    for name in shuffled_rounds(list(by_name), warmups):
        by_name[name].run()
    samples: dict[str, list[float]] = {name: [] for name in by_name}
    for name in shuffled_rounds(list(by_name), rounds):
        contender = by_name[name]
        samples[name].append(statistics.mean(contender.run() for _ in range(contender.repeats)))
    report(title, samples)


def report(title: str, samples: dict[str, list[float]]) -> None:
    first = next(iter(samples.values()))
    print(f"{title} ({len(first)} rounds)")
    for name, seconds in samples.items():
        low, median, high = (1000 * it for it in statistics.quantiles(seconds, method="inclusive"))
        ratio = median / 1000 / statistics.median(first)
        spread = f"quartiles {low:.2f} to {high:.2f}, mean {1000 * statistics.mean(seconds):.2f}"
        print(f"  {name:<12} {ratio:6.2f} {median:10.2f} ms   ({spread})", flush=True)
