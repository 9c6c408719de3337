"""Watchers: how soon a save starts the command, and what they cost meanwhile."""

import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import proc
import tools
from timing import environment, report, shuffled_rounds
from work import Task, contender

PATIENCE_SECONDS = 10


@dataclass
class Watcher:
    pid: int
    source: Path
    # A named pipe, to which the command writes.
    pipe: int

    def await_command(self) -> None:
        if not select.select([self.pipe], [], [], PATIENCE_SECONDS)[0]:
            sys.exit(f"a save of {self.source} started nothing")
        os.read(self.pipe, 4096)

    def save(self) -> float:
        if select.select([self.pipe], [], [], 0)[0]:
            sys.exit(f"one save of {self.source} started the command twice")
        start = time.perf_counter()
        with self.source.open("a") as file:
            file.write("int a;\n")
        self.await_command()
        return time.perf_counter() - start


@contextmanager
def watcher(name: str, folder: Path) -> Iterator[Watcher]:
    source, fifo = folder / name / "src" / "a.c", folder / f"{name}.fifo"
    source.parent.mkdir(parents=True)
    source.touch()
    os.mkfifo(fifo)
    pipe = os.open(fifo, os.O_RDWR)
    command = f"echo >> {fifo}"
    if name == "watchexec":
        words = [tools.peer(name), "--watch", "src", "--shell", "sh", command]
    else:
        tasks = [Task("build", command, sources="src/*.c")]
        words = contender(f"{name} --watch", folder / name, tasks, "build", False).words
    null, env = subprocess.DEVNULL, environment(folder)
    with subprocess.Popen(words, cwd=folder / name, env=env, stdin=null, stdout=null, stderr=null) as process:
        try:
            started = Watcher(process.pid, source, pipe)
            started.await_command()
            time.sleep(1)
            yield started
        finally:
            process.terminate()
            os.close(pipe)


def save_to_start(folder: Path) -> None:
    names = ["watchexec", "runner", "task"]
    samples: dict[str, list[float]] = {name: [] for name in names}
    with ExitStack() as stack:
        watchers = {name: stack.enter_context(watcher(name, folder)) for name in names}
        for name in shuffled_rounds(names, 20):
            samples[name].append(watchers[name].save())
            time.sleep(0.25)
    report("from a save to the command's first write", samples)


def idle_and_growth(folder: Path) -> None:
    with watcher("runner", folder) as runner:
        for done in range(1, 1101):
            runner.save()
            # Saves that keep falling within the run would be taken for the task's own writes.
            time.sleep(0.04)
            if done in (100, 600, 1100):
                print(f"  after {done} reruns: {proc.megabytes([runner.pid], 'Anonymous'):.2f} MB private")
        proc.report_idle({"watcher": [runner.pid]})
