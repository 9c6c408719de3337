//! Skipping work that is done. Each task notes its runs in the file `ran`.

mod cache;
mod decisions;
mod explaining;
mod model;

use crate::support::{Project, require_program};

const JOIN: &str = r#"
    vars { mark "!"; }
    task build {
        sources "src/*.txt"
        outputs "out"
        run "echo build >> ran; cat src/*.txt > out; echo << mark >> >> out"
    }
"#;

fn built(kdl: &str) -> Project {
    let project = Project::new(kdl).file("src/a.txt", "a\n").file("src/b.txt", "b\n");
    assert_ne!(ran(&project, &["build"]), "");
    assert_eq!(ran(&project, &["build"]), "");
    project
}

/// What a successful `runner` with these arguments ran, sorted.
#[track_caller]
fn ran(project: &Project, args: &[&str]) -> String {
    project.write("ran", "");
    project.run(args).succeeds();
    let mut lines = project.lines("ran");
    lines.sort();
    lines.join(" ")
}

#[test]
fn one_changed_c_file_recompiles_one_object() {
    if !require_program("cc") {
        return;
    }
    let project = Project::fixture("incremental").script(
        "noting-cc",
        "#!/bin/sh\nfor a; do case $a in *.c) echo $a >> ran;; esac; done\nexec cc \"$@\"",
    );
    let compiled = || ran(&project, &["cc=./noting-cc", "link"]);
    let edit = |path: &str, from, to| project.write(path, project.read(path).replace(from, to));
    let prints = |text| project.run(&["cc=./noting-cc"]).prints(text);
    assert_eq!(compiled(), "src/main.c src/mean.c src/range.c");
    assert_eq!(compiled(), "");
    prints("mean 18, range 38\n");

    edit("src/range.c", "high - low", "low - high");
    assert_eq!(compiled(), "src/range.c");
    prints("mean 18, range -38\n");
    edit("src/range.c", "low - high", "high - low");
    assert_eq!(compiled(), "", "the earlier object comes from the cache");
    prints("mean 18, range 38\n");

    project.sh("mv src/mean.c src/average.c").succeeds();
    assert_eq!(compiled(), "src/average.c");
    edit("include/stats.h", "Both", "These");
    assert_eq!(compiled(), "src/average.c src/main.c src/range.c");
    project.remove("src/range.c");
    project.run(&["cc=./noting-cc"]).exits(1).stdout_lacks("mean");
}

/// Enough runs are up to date in a row for the rest to be checked ahead of their turn.
#[test]
fn a_check_made_ahead_of_its_turn_never_hides_a_later_change() {
    let project = Project::new(
        r#"
        task many { each files="many/*"; sources "<< item >>"; run "echo << item >> >> ran"; }
        task edit { needs many; run "cmp -s wanted late || cp wanted late"; }
        task late { needs edit; sources "late"; run "echo late >> ran"; }
        "#,
    );
    (0..100).for_each(|number| project.write(&format!("many/{number}"), "first"));
    let project = project.file("wanted", "first").file("late", "first");
    let run = || ran(&project, &["-j2", "late"]);
    assert_eq!(run().split(' ').count(), 101);
    assert_eq!(run(), "");
    project.write("wanted", "second");
    assert_eq!(run(), "late");
    project.write("many/99", "second");
    assert_eq!(run(), "many/99");
}
