//! What is watched, and what a change reruns.

use super::{SHOW, Watch, project};
use crate::support::{is_alive, require_program};

#[test]
fn three_saves_by_renaming_over_the_file_are_three_runs() {
    for args in [&["show"][..], &["show", "--poll"]] {
        let mut watch = Watch::start(project(SHOW), args);
        watch.ran(&["first"]);
        for text in ["1", "2", "3"] {
            watch.save("src/a", text);
            watch.ran(&[text]);
        }
        assert_eq!(watch.running.stderr().matches("src/a changed\n").count(), 3);
    }
}

const GRAPH: &str = r#"
    task setup "echo setup >> ran; test ! -e broken"
    task left { needs setup; watch "left"; run "echo left >> ran"; }
    task right { needs setup; watch "right/**" "!right/*.tmp"; run "echo right >> ran"; }
    task top { needs left right; run "echo top >> ran"; }
    task other { watch "other"; run "echo other >> ran"; }
"#;

#[test]
fn a_change_reruns_only_what_it_affects() {
    let mut watch = Watch::start(project(GRAPH), &["-p", "-j1", "top", "other"]);
    watch.ran(&["setup", "left", "right", "top", "other"]);
    watch.save("unwatched", "");
    watch.save("right/new.tmp", "");
    watch.save("left", "");
    watch.ran(&["left", "top"]);
    watch.save("right/deep/new", "");
    watch.ran(&["right", "top"]);
    watch.save("other", "");
    watch.ran(&["other"]);
    watch.project.remove("left");
    watch.ran(&["left", "top"]);
}

#[test]
fn a_task_reruns_after_one_that_is_named_before_it() {
    let mut watch = Watch::start(project(GRAPH), &["other", "left"]);
    watch.ran(&["other", "setup", "left"]);
    watch.save("left", "");
    watch.ran(&["left"]);
    watch.save("other", "");
    watch.ran(&["other", "left"]);
}

#[test]
fn no_triggers_leaves_file_triggers_out() {
    let kdl = format!(r#"{SHOW}; task lint {{ on "file_changed:*"; run "echo lint >> ran"; }}"#);
    let mut watch = Watch::start(project(&kdl), &["--no-triggers", "show"]);
    watch.ran(&["first"]);
    watch.save("src/a", "second");
    watch.ran(&["second"]);
}

#[test]
fn a_failure_is_survived_and_what_it_left_undone_runs_next_time() {
    let mut watch = Watch::start(project(GRAPH).file("broken", ""), &["-j1", "top"]);
    watch.ran(&["setup"]);
    watch.save("left", "1");
    watch.ran(&["setup"]);
    watch.project.remove("broken");
    watch.save("left", "2");
    watch.ran(&["setup", "left", "right", "top"]);
}

#[test]
fn with_nothing_declared_the_project_is_watched_as_git_sees_it() {
    let project = project(r#"task show "echo << changed | default('all', true) >> >> ran""#);
    let project = project.file("sub/.gitignore", "/x\n").file("sub/in/x", "");
    let mut watch = Watch::start(project, &["show"]);
    watch.ran(&["all"]);
    for ignored in ["sub/x", ".git/index", "src/.a.swp"] {
        watch.save(ignored, "");
    }
    for seen in ["sub/in/x", "x"] {
        watch.save(seen, "");
        watch.ran(&[seen]);
    }
}

#[test]
fn patterns_follow_arguments_items_and_dotenv_files() {
    let kdl = r#"
        dotenv ".env"
        task part { arg name; watch "<< name >>/*"; run "echo << name >>$MARK >> ran"; }
        task copy { each files="src/*"; sources "<< item >>" "<< item | basename >>.conf"; run "echo << item >> >> ran"; }
        task all { needs part name="lib"; }
    "#;
    let mut watch = Watch::start(project(kdl), &["-p", "-j1", "all", "copy"]);
    watch.ran(&["lib", "src/a"]);
    watch.save("lib/new", "");
    watch.ran(&["lib"]);
    watch.save("src/b", "");
    watch.ran(&["src/b"]);
    watch.save("b.conf", "");
    watch.ran(&["src/b"]);
    watch.save(".env", "MARK=!");
    watch.ran(&["lib!", "src/a", "src/b"]);
}

#[test]
fn a_bare_watch_serves_file_triggers() {
    let kdl = r#"
        task setup "echo setup >> ran"
        task lint { on "file_changed:*.c"; run "echo << event >> << changed >> >> ran"; }
        task note { needs setup; on "file_changed:docs/a [b].md"; run "echo note >> ran"; }
    "#;
    let mut watch = Watch::start(project(kdl), &[]);
    watch.ran(&[]);
    watch.save("src/a.h", "");
    watch.save("src/deep/it's.c", "");
    watch.ran(&["file_changed:src/deep/it's.c src/deep/it's.c"]);
    for text in ["1", "2"] {
        watch.save("docs/a [b].md", text);
        watch.ran(&["setup", "note"]);
    }
}

#[test]
fn a_bare_watch_with_nothing_to_serve_is_an_error() {
    project(SHOW).run(&["--watch"]).exits(2).stderr_has("nothing to watch");
}

#[test]
fn a_checkout_is_one_wave() {
    if !require_program("git") {
        return;
    }
    let project =
        project(r#"task count { watch "src/**"; run "echo << changed | length >> >> ran"; }"#);
    let branches = "git init -q; git config user.name test; git config user.email test@example.com
        git add .; git commit -qm one; git tag one
        for n in $(seq 200); do mkdir -p src/$((n % 9))x; echo $n > src/$((n % 9))x/$n; done
        git add .; git commit -qm two; git tag two; git checkout -q one";
    project.sh(branches).succeeds();
    let mut watch = Watch::start(project, &["count"]);
    watch.ran(&["0"]);
    watch.project.sh("git checkout -q two").succeeds();
    watch.ran(&["200"]);
}

fn slow(settings: &str) -> Watch {
    let kdl = format!(
        r#"task slow {{
            watch "src/*"; {settings}
            run "echo $$ > slow.pid; echo $(cat src/a) << changed >> >> ran; until [ -e go ]; do sleep 0.02; done; echo end >> ran"
        }}"#
    );
    let mut watch = Watch::start(project(&kdl), &["slow"]);
    watch.sees(&["first"]);
    watch
}

#[test]
fn a_change_during_a_run_restarts_it_with_all_that_is_still_unserved() {
    let mut watch = slow("");
    let old = watch.project.pid_in("slow.pid");
    watch.save("src/a", "second");
    watch.sees(&["second src/a"]);
    assert!(!is_alive(old));
    watch.save("src/b", "");
    watch.sees(&["second src/a src/b"]);
    watch.project.write("go", "");
    watch.ran(&["end"]);
    watch.save("src/c", "");
    watch.ran(&["second src/c", "end"]);
}

#[test]
fn with_retrigger_wait_a_change_during_a_run_is_served_after_it() {
    let mut watch = slow("concurrency 1 retrigger=wait");
    watch.save("src/a", "second");
    watch.running.wait_for("src/a changed");
    watch.project.write("go", "");
    watch.ran(&["end", "second src/a", "end"]);
}

#[test]
fn the_last_of_a_flood_of_saves_is_served() {
    for settings in ["", "concurrency 1 retrigger=wait;", r#"debounce "30ms";"#] {
        let kdl = format!(
            r#"task copy {{ sources "src/*"; {settings} run "a=$(cat src/a); sleep 0.05; echo $a > ran"; }}"#
        );
        let watch = Watch::start(project(&kdl), &["copy"]);
        watch.rests();
        watch.project.sh("for n in $(seq 40); do echo $n > src/a; sleep 0.012; done").succeeds();
        watch
            .running
            .wait_until("the last save is served", || watch.project.lines("ran") == ["40"]);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn no_change_is_lost_when_the_kernels_queue_overflows() {
    let limit = std::fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    let mut watch = Watch::start(project(SHOW), &["show"]);
    watch.ran(&["first"]);
    watch.running.signal(libc::SIGSTOP);
    let is_stopped = || crate::support::process_state(watch.running.pid()) == Some('T');
    watch.running.wait_until("it is stopped", is_stopped);
    // The kernel merges an event only with the one just before it.
    let noise = ["one", "two"].map(|name| std::fs::File::create(watch.project.path(name)).unwrap());
    for mut file in noise.iter().cycle().take(limit.trim().parse::<usize>().unwrap() + 10) {
        std::io::Write::write_all(&mut file, b".").unwrap();
    }
    watch.save("src/a", "unannounced");
    watch.running.signal(libc::SIGCONT);
    watch.ran(&["unannounced"]);
}

const SERVED: &str = r#"
    service db "echo db >> ran; echo $$ > db.pid; exec sleep 100" { ready sh="test -s db.pid"; }
    service app {
        needs db
        sources "src/*"
        run "echo $$ > app.pid; echo app $(cat src/a) >> ran; grep -qv crash src/a; echo up; exec sleep 100"
        ready output="up"
    }
    task check { needs app; watch "check"; run "echo check >> ran"; }
"#;

#[test]
fn a_service_restarts_when_its_own_sources_change_and_stops_with_the_watch() {
    let mut watch = Watch::start(project(SERVED), &["check"]);
    watch.ran(&["db", "app first", "check"]);
    let [db, app] = ["db.pid", "app.pid"].map(|file| watch.project.pid_in(file));
    watch.save("check", "");
    watch.ran(&["check"]);
    watch.save("src/a", "second");
    watch.ran(&["app second", "check"]);
    assert!(is_alive(db) && !is_alive(app));
    let app = watch.project.pid_in("app.pid");
    watch.running.signal(libc::SIGTERM);
    watch.running.wait().exits(143);
    assert!(!is_alive(db) && !is_alive(app));
}

#[test]
fn a_service_that_fails_after_its_wave_shows_in_the_status() {
    let kdl =
        r#"service web { watch "src/*"; run "until [ -e go ]; do sleep 0.02; done; exit 3"; }"#;
    let watch = Watch::start(project(kdl), &["web"]);
    watch.running.wait_for("✓ passed");
    watch.project.write("go", "");
    watch.running.wait_for("✗ failed · waiting");
}

#[test]
fn a_service_that_crashed_comes_back_with_the_next_change() {
    let mut watch = Watch::start(project(SERVED), &["app"]);
    watch.ran(&["db", "app first"]);
    for text in ["crash", "mended"] {
        watch.save("src/a", text);
        watch.ran(&[&format!("app {text}")]);
    }
}
