#!/usr/bin/env python3
"""Sends INT, TERM or KILL at random moments of a parallel incremental build.

After each, no process may be left, the state has to open, and the next run has to give the
outputs of a clean build. The seed fixes the edits, the signals and the delays.
"""

import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

# Every output is written in two goes, so that a signal can leave half of one.
TASK_FILE = """
jobs 4
vars { banner sh="cat banner" }
task compile {
    each files="src/*"
    sources "<< item >>"
    outputs "out/<< item | basename >>"
    cache
    run "exec > out/<< item | basename >>; cat << item >>; sleep 0.01 & wait; cat << item >>"
}
task title {
    sources "banner"
    outputs "out/title"
    lock out
    run "printf %s << banner >> > out/title"
    run "sleep 600 & echo >> out/title; kill -9 $!"
}
task link {
    needs compile title
    sources "out/*.c"
    outputs "out/app"
    lock out
    run "cat out/title > out/app; sleep 0.01 | cat; cat out/*.c >> out/app"
    finally "true"
}
"""
UNITS = ["a.c", "b.c", "c.c", "d.c", "e.c"]
SOURCES = ["banner", *(f"src/{unit}" for unit in UNITS)]
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]
PATIENCE = 60


class Failure(Exception):
    pass


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise Failure(fault)


class Project:
    def __init__(self, runner: Path, root: Path) -> None:
        self.runner, self.root = runner, root
        self.mark = f"SOAK={root}"
        self.env = {"SOAK": str(root), "PATH": os.environ["PATH"], "HOME": str(root)}
        (root / "src").mkdir()
        (root / "out").mkdir()
        self.write({"runner.kdl": TASK_FILE} | dict.fromkeys(SOURCES, "0\n"))

    def write(self, files: dict[str, str]) -> None:
        for name, text in files.items():
            (self.root / name).write_text(text)

    def read(self, names: list[str]) -> dict[str, str]:
        return {name: (self.root / name).read_text() for name in names}

    def run(self, *words: str) -> str:
        done = subprocess.run(
            [self.runner, *words], cwd=self.root, env=self.env, stdin=subprocess.DEVNULL,
            capture_output=True, text=True, timeout=PATIENCE,
        )
        is_clean = done.returncode == 0 and "warning" not in done.stderr
        require(is_clean, f"{words} exited {done.returncode}:\n{done.stderr}")
        return done.stdout

    def interrupt(self, delay: float, number: signal.Signals, to_group: bool) -> bool:
        """Whether the signal came before the build's end."""
        quiet = subprocess.DEVNULL
        build = subprocess.Popen(
            [self.runner, "link"], cwd=self.root, env=self.env, start_new_session=True,
            stdin=quiet, stdout=quiet, stderr=quiet,
        )
        try:
            time.sleep(delay)
            if build.poll() is None:
                (os.killpg if to_group else os.kill)(build.pid, number)
            code = build.wait(PATIENCE)
        finally:
            build.kill()
        require(code in (0, -number, 128 + number), f"the build exited {code}")
        if code == 0:
            self.check_outputs()
        return code != 0

    def processes(self) -> list[str]:
        listed = subprocess.check_output(["ps", "axeww", "-o", "pid=,command="], errors="replace")
        return [line for line in listed.splitlines() if self.mark in line.split()]

    def check_nothing_is_left(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while left := self.processes():
            require(time.monotonic() < deadline, f"processes are left: {left}")
            time.sleep(0.02)

    def check_outputs(self) -> None:
        sources = self.read(SOURCES)
        expected = {"out/title": sources["banner"]}
        expected |= {f"out/{unit}": sources[f"src/{unit}"] * 2 for unit in UNITS}
        expected["out/app"] = "".join(expected.values())
        found = self.read([f"out/{name}" for name in os.listdir(self.root / "out")])
        require(found == expected, f"the outputs are {found}, not {expected}")

    def build_clean(self) -> float:
        """Shows that `check_outputs` expects what a clean build gives. Returns its time."""
        shutil.rmtree(self.root / ".runner", ignore_errors=True)
        for output in (self.root / "out").iterdir():
            output.unlink()
        start = time.monotonic()
        self.run("link")
        self.check_outputs()
        return time.monotonic() - start


def soak(project: Project, moments: int, chance: random.Random) -> Counter[str]:
    landed: Counter[str] = Counter()
    window = project.build_clean()
    while landed.total() < moments:
        before = project.read(chance.sample(SOURCES, chance.randint(1, len(SOURCES))))
        # Few enough values that the cache often has the answer.
        project.write({name: f"{chance.randrange(40)}\n" for name in before})
        number = chance.choice(SIGNALS)
        is_in_time = project.interrupt(chance.random() * window, number, chance.random() < 0.5)
        landed[number.name] += is_in_time
        # Follows the machine's load, so that one signal in six comes too late.
        window *= 1.02 if is_in_time else 0.9
        project.check_nothing_is_left()
        json.loads(project.run("--history", "--json"))
        if chance.random() < 0.5:
            # The sources of the last success again, beside outputs that are no longer its own.
            project.write(before)
        project.run("link")
        project.check_outputs()
    project.build_clean()
    return landed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runner", type=Path, help="the built binary")
    parser.add_argument("--moments", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    # Started in the background, this script would hand on an ignored INT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    root = Path(tempfile.mkdtemp(prefix="soak"))
    project = Project(options.runner.resolve(), root)
    try:
        landed = soak(project, options.moments, random.Random(options.seed))
    except (Failure, subprocess.TimeoutExpired) as failure:
        sys.exit(f"{failure}\nThe project is kept in {root}")
    shutil.rmtree(root)
    print(f"survived {landed.total()} signals: {dict(sorted(landed.items()))}")


if __name__ == "__main__":
    main()
