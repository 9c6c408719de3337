"""What it costs to run one trivial task."""

import os
import time
from pathlib import Path

import tools
from timing import race
from work import contender, trivial

SIZES = (20, 1000)


def size(_folder: Path) -> None:
    print(f"the binary: {os.path.getsize(tools.runner()) / 1e6:.1f} MB")


def warm(folder: Path) -> None:
    for count in SIZES:
        names = ["make", "runner", "make -r", "ninja", "just", "task"]
        all_ = [contender(name, folder / str(count), trivial(count), "t7", False) for name in names]
        race(f"one task of {count}", all_, rounds=200 if count < 100 else 60, warmups=3)


def after_an_edit(folder: Path) -> None:
    for count in SIZES:
        names = ["make", "runner", "just"]
        all_ = [contender(name, folder / str(count), trivial(count), "t7", False) for name in names]
        file = folder / str(count) / "runner.kdl"
        text = file.read_text()
        all_[1].prepare = lambda: file.write_text(f"{text}// {time.time_ns()}\n")
        race(f"one task of {count}, the task file just edited", all_, rounds=50)
