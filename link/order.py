#!/usr/bin/env python3
"""Rewrites order.ld from the functions that common runs execute. Needs Linux, valgrind and nm."""

import argparse
import os
import re
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

HERE = Path(__file__).resolve().parent
TASKS = """
vars { greeting "hello" }
env { LEVEL "1" }
task plain { run "/bin/true" }
task shell { needs plain; arg name default="you"; run "echo << greeting >> << name >> | cat" }
task copy { each files="src/*.c"; sources "<< item >>" "src/*.h"; outputs "<< item >>.out"; run "cp << item >> << item >>.out" }
task all { needs shell copy }
"""
# The commonest first. Each runs a few times before it is traced, and so is warm.
RUNS = [["plain"], ["shell"], ["-j2", "-B", "all"], ["-j2", "all"], ["--list"]]
# What Linux maps at one page fault. Nothing is gained by moving a larger group.
MAPPED_AT_ONCE = 64 * 1024
HEAD = """/* Written by order.py. It puts the functions of common runs side by side, so that they take few
   page faults. A name that no longer exists does no harm. */
SECTIONS {
  .text.common : {
"""
FOOT = "  }\n}\nINSERT BEFORE .text;\n"


def build() -> Path:
    command = ["cargo", "rustc", "--release", "--bin", "runner", "--target-dir", "target", "--", "-Cstrip=none"]
    subprocess.run(command, cwd=HERE.parent, check=True)
    return HERE.parent / "target/release/runner"


def pattern(symbol: str) -> str:
    """Leaves out the hashes, which differ from one build to the next."""
    symbol = re.sub(r"17h[0-9a-f]{16}E.*", "17h*", symbol)
    if symbol.startswith("_R"):
        symbol = re.sub(r"(Cs|B)[0-9A-Za-z]*?_", r"\1*_", symbol.split(".")[0])
    return symbol


def matches(runner: Path) -> dict[str, list[int]]:
    """The sizes of the functions that each pattern matches."""
    found = defaultdict(list)
    for line in subprocess.check_output(["nm", "-S", runner], text=True).splitlines():
        match line.split():
            case [_, size, "t" | "T", symbol] if symbol.startswith(("_ZN", "_R")) or symbol == "main":
                found[pattern(symbol)].append(int(size, 16))
    return found


def executed(runner: Path, words: list[str], folder: Path) -> set[str]:
    env = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    trace = folder / "trace"
    valgrind = ["valgrind", "--tool=callgrind", "--demangle=no", f"--callgrind-out-file={trace}.%p"]
    for before in ([], [], valgrind, valgrind):
        for old in folder.glob("trace.*"):
            old.unlink()
        subprocess.run([*before, runner, *words], cwd=folder, env=env, check=True, capture_output=True)
    text = "".join(file.read_text() for file in folder.glob("trace.*"))
    return {pattern(name) for name in re.findall(r"^c?fn=\(\d+\) ([^'\n]+)", text, re.MULTILINE)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runner", type=Path, help="a release build with symbols, instead of a new one")
    runner = (parser.parse_args().runner or build()).resolve()
    unplaced = matches(runner)
    lines = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "runner.kdl").write_text(TASKS)
        (folder / "src").mkdir()
        for file in ["a.h", *(f"{number}.c" for number in range(100))]:
            (folder / "src" / file).write_text(file)
        for words in RUNS:
            found = executed(runner, words, folder) & unplaced.keys()
            # A generic function brings all of its instances along, so those go last.
            for it in sorted(found, key=lambda it: (len(unplaced[it]) > 1, it)):
                sizes = unplaced.pop(it)
                if len(sizes) == 1 or sum(sizes) < MAPPED_AT_ONCE:
                    lines.append(f"    *(.text.{it} .text.unlikely.{it})\n")
    (HERE / "order.ld").write_text(HEAD + "".join(lines) + FOOT)


if __name__ == "__main__":
    main()
