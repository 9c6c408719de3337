"""One description of some work, written out in each tool's own format."""

import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import tools
from timing import Contender

TRUE = "/bin/true" if Path("/bin/true").exists() else str(shutil.which("true"))


@dataclass
class Task:
    name: str
    command: str = ""
    needs: list[str] = field(default_factory=list)
    # A glob, and the file that is made from its matches.
    sources: str = ""
    output: str = ""
    # Only runner has these.
    on: str = ""

    @property
    def target(self) -> str:
        return self.output or self.name


def trivial(count: int) -> list[Task]:
    return [Task(f"t{number}", TRUE) for number in range(count)]


def with_all(tasks: list[Task]) -> list[Task]:
    return [*tasks, Task("all", needs=[task.name for task in tasks])]


def for_runner(task: Task, _needs: list[str], _folder: Path) -> str:
    nodes = {"on": task.on, "sources": task.sources, "outputs": task.output, "run": task.command}
    lines = [f"needs {' '.join(task.needs)}"] if task.needs else []
    lines += [f"{node} {json.dumps(value)}" for node, value in nodes.items() if value]
    return f"task {task.name} {{\n" + "".join(f"    {line}\n" for line in lines) + "}\n"


def for_make(task: Task, needs: list[str], _folder: Path) -> str:
    phony = "" if task.output else f".PHONY: {task.name}\n"
    inputs = [*needs, f"$(wildcard {task.sources})"] if task.sources else needs
    recipe = f"\t{task.command}\n" if task.command else ""
    return f"{phony}{task.target}: {' '.join(inputs)}\n{recipe}"


def for_ninja(task: Task, needs: list[str], folder: Path) -> str:
    # ninja has no globs, so it is given the matches.
    matches = sorted(folder.glob(task.sources)) if task.sources else []
    inputs = " ".join([*needs, *(str(path.relative_to(folder)) for path in matches)])
    if not task.command:
        return f"build {task.target}: phony {inputs}\n"
    return f"build {task.target}: run {inputs}\n  line = {task.command}\n"


def for_just(task: Task, _needs: list[str], _folder: Path) -> str:
    attribute = "[parallel]\n" if task.needs else ""
    return f"{attribute}{task.name}: {' '.join(task.needs)}\n    {task.command}\n"


def for_task(task: Task, _needs: list[str], _folder: Path) -> str:
    lists = {"cmds": task.command, "sources": task.sources, "generates": task.output}
    body = {key: [value] for key, value in lists.items() if value} | {"deps": task.needs}
    return f"  {task.name}: {json.dumps(body)}\n"


# The file's name, how it starts, how a task is written, and the option for two jobs.
FORMATS = {
    "runner": ("runner.kdl", "", for_runner, ["-j2"]),
    "make": ("Makefile", "", for_make, ["-j2"]),
    "ninja": ("build.ninja", "rule run\n  command = $line\n", for_ninja, ["-j2"]),
    "just": ("justfile", "", for_just, ["--jobs", "2"]),
    "task": ("Taskfile.yml", "version: '3'\ntasks:\n", for_task, ["-C2"]),
}


def contender(name: str, folder: Path, tasks: list[Task], goal: str, two_jobs: bool) -> Contender:
    """`name` is a tool, and any options for it."""
    tool, *options = name.split()
    file, start, write, jobs = FORMATS[tool]
    targets = {task.name: task.target for task in tasks}
    written = (write(task, [targets[need] for need in task.needs], folder) for task in tasks)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / file).write_text(start + "".join(written))
    program = tools.runner() if tool == "runner" else tools.peer(tool)
    return Contender(name, folder, [program, *options, *(jobs if two_jobs else []), goal])
