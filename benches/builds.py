"""Many tasks on two jobs."""

from pathlib import Path

from timing import race
from work import Task, contender, trivial, with_all

# Enough runs for runner's history to reach its full size.
FILLS_HISTORY = 12


def many_commands(folder: Path) -> None:
    tasks = with_all(trivial(1000))
    all_ = [contender(name, folder, tasks, "all", True) for name in ("make", "runner", "ninja", "just")]
    for _ in range(FILLS_HISTORY):
        all_[1].run()
    race("1,000 commands", all_[:2], rounds=41)
    race("the same, for the slow ones", [all_[0], *all_[2:]], rounds=7)


def nothing_to_do(folder: Path) -> None:
    tasks = [Task(f"t{n}", f"touch out/{n}", sources=f"src/{n}/*.c", output=f"out/{n}") for n in range(1000)]
    all_ = []
    for name in ("ninja", "runner", "make -r", "make", "task"):
        own = folder / name.replace(" ", "")
        (own / "out").mkdir(parents=True)
        for number in range(len(tasks)):
            sources = own / "src" / str(number)
            sources.mkdir(parents=True)
            for file in range(10):
                (sources / f"{file}.c").write_text(f"int f{number}_{file};\n")
        all_.append(contender(name, own, with_all(tasks), "all", True))
        all_[-1].run()

    def written() -> list[int]:
        return [(it.folder / task.output).stat().st_mtime_ns for it in all_ for task in tasks]

    before = written()
    for _ in range(FILLS_HISTORY):
        all_[1].run()
    race("1,000 tasks with 10 sources each, all up to date", all_[:3], rounds=41)
    race("the same, for the slow ones", [all_[0], *all_[3:]], rounds=3, warmups=0)
    assert written() == before, "a tool ran a task that was up to date"


def long_task_last(folder: Path) -> None:
    tasks = with_all([*(Task(f"t{number}", "sleep 0.1") for number in range(8)), Task("u", "sleep 0.8")])
    all_ = [contender(name, folder, tasks, "all", True) for name in ("make", "runner", "ninja")]
    race("eight tasks of 0.1 s, then one of 0.8 s", all_, rounds=3)
