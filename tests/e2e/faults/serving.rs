//! Faults that befall a watcher or a supervisor while it serves.

use std::fs;
use std::ops::Deref;

use crate::supervisor::Supervised;
use crate::support::{Project, Running, is_alive, require_program, wait_until};

const SERVED: &str = r#"
service db "echo $$ > db.pid; exec sleep 300"
task up { on orchestrator_started; needs db }
task tick { cron "* * * * * *"; run "echo x >> ticks" }
task poked { on poke; run "echo $PPID > server.pid" }
queue q worker=work attempts=1
task work "echo << item >> >> taken; ./await go; echo << item >> >> done"
"#;

/// A project with a service, a schedule and a queue, all being served.
struct Served {
    // First, so that it ends before its folder goes.
    watch: Option<Running>,
    project: Supervised,
    server: i32,
}

impl Served {
    fn both_ways() -> impl Iterator<Item = Self> {
        [true, false].into_iter().map(|watches| Self::new(Project::gated(SERVED), watches))
    }

    fn new(project: Project, watches: bool) -> Self {
        let project = Supervised(project);
        let watch = watches.then(|| project.spawn(&["--watch"]));
        if !watches {
            project.run(&["--start", "db", "tick", "work"]).succeeds();
        }
        project.pid_in("db.pid");
        let mut served = Self { watch, project, server: 0 };
        wait_until("it serves", || served.scheduler().is_some());
        served.server = served.scheduler().unwrap();
        served
    }

    /// The process that `--status` names.
    fn scheduler(&self) -> Option<i32> {
        let status = self.run(&["--status", "--json"]);
        let all = (status.code == 0).then(|| status.json())?;
        let tick = all.as_array()?.iter().find(|it| it["name"] == "tick")?;
        tick["schedule"]["server_pid"].as_i64().map(|pid| pid as i32)
    }

    fn hold(&self, item: &str) {
        self.run(&["--push", "q", item]).succeeds();
        wait_until("the item is taken", || self.lines("taken").contains(&item.into()));
    }

    fn wait_for_warning(&self, text: &str) {
        self.watch.iter().for_each(|watch| watch.wait_for(text));
    }

    #[track_caller]
    fn ticks_on(&self) {
        let before = self.lines("ticks").len();
        wait_until("the schedule ticks", || self.lines("ticks").len() > before);
    }

    /// The same process still takes triggers and items.
    #[track_caller]
    fn answers(&self) {
        self.run(&["--trigger", "poke"]).succeeds();
        assert_eq!(self.pid_in("server.pid"), self.server);
        self.write("go", "");
        self.run(&["--push", "q", "last"]).succeeds();
        wait_until("the item is done", || self.lines("done").contains(&"last".into()));
    }
}

impl Deref for Served {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.project
    }
}

#[test]
fn a_server_whose_state_or_socket_is_harmed_can_still_be_reached_and_stopped() {
    for served in Served::both_ways() {
        for harm in [
            "rm -rf $XDG_STATE_HOME/runner || true",
            "rm $XDG_STATE_HOME/runner/projects/*.json",
            "cp runner.kdl $XDG_STATE_HOME/runner/projects/*.json",
            "for it in $XDG_RUNTIME_DIR/runner/*.sock; do rm $it; touch $it; done",
        ] {
            served.sh(harm).succeeds();
            wait_until(harm, || served.scheduler() == Some(served.server));
        }
        served.answers();
        let db = served.pid_in("db.pid");
        drop(served);
        wait_until("the service is gone", || !is_alive(db));
    }
}

#[test]
fn an_item_that_ends_on_a_full_disk_is_completed_once_there_is_room() {
    if !cfg!(target_os = "linux") || !require_program("prlimit") {
        return;
    }
    for served in Served::both_ways() {
        let allow = |size| served.sh(&format!("prlimit -p {} --fsize={size}:", served.server));
        served.hold("a");
        allow("0").succeeds();
        served.write("go", "");
        served.wait_for_file("done");
        served.wait_for_warning("trying again");
        allow("unlimited").succeeds();
        let counts = || served.run(&["--queue", "q", "--json"]).json()["counts"].clone();
        wait_until("the result is stored", || counts()["completed"] == 1);
        served.answers();
        assert_eq!(served.lines("done"), ["a", "last"]);
    }
}

#[test]
fn a_running_item_and_its_server_outlive_the_database() {
    for harm in ["mv .runner lost", "for it in .runner/queues.*; do : > $it; done"] {
        for served in Served::both_ways() {
            served.hold("a");
            served.sh(harm).succeeds();
            served.write("go", "");
            served.answers();
            assert_eq!(served.lines("done"), ["a", "last"], "{harm}");
        }
    }
}

#[test]
fn a_drain_whose_database_is_deleted_finishes_its_item_and_fails() {
    let project = Project::gated(
        r#"queue q worker=work visibility="150ms"
        task work "test << item >> = 3 && exit; mv .runner lost; runner --push q 3; ./await go; touch done""#,
    );
    project.sh("runner --push q 1; runner --push q 2").succeeds();
    let drain = project.spawn(&["--drain", "q"]);
    drain.wait_for("its database was deleted");
    project.write("go", "");
    drain.wait().exits(1).stderr_lacks("ran out");
    assert!(project.exists("done"));
}

#[test]
fn a_supervisor_stops_its_services_and_leaves_when_its_project_is_gone() {
    for harm in ["mv inner moved", "mv inner moved; mkdir inner", "rm -rf inner || rm -rf inner"] {
        let service = r#"service db "echo $$ > ../db.pid; exec sleep 300""#;
        let project = Supervised(Project::new("").file("inner/runner.kdl", service));
        project.run_in("inner", &["--start", "db"]).succeeds();
        let (supervisor, db) = (project.supervisor().unwrap(), project.pid_in("db.pid"));
        project.sh(harm).succeeds();
        wait_until(harm, || !is_alive(supervisor) && !is_alive(db));
        assert_eq!(project.exists("inner"), harm.contains("mkdir"));
    }
}

#[test]
fn a_server_outlives_its_task_file() {
    for served in Served::both_ways() {
        served.remove("runner.kdl");
        served.ticks_on();
        served.write("runner.kdl", SERVED);
        served.wait_for_warning("runner.kdl changed");
        served.ticks_on();
        assert_eq!(served.scheduler(), Some(served.server));
    }
}

#[test]
fn a_schedule_outlasts_a_task_file_that_is_read_while_it_is_being_saved() {
    let served = Served::new(Project::gated(SERVED), false);
    let save = "cp runner.kdl kept; : > runner.kdl; runner --trigger poke; cat kept > runner.kdl";
    served.sh(save).succeeds();
    served.answers();
    assert_eq!(served.scheduler(), Some(served.server));
    served.ticks_on();
}

#[test]
fn a_watch_goes_on_when_its_project_comes_back() {
    let kdl = |word| format!(r#"task t {{ watch none; run "echo {word} >> ../ran" }}"#);
    let project = Project::empty().file("inner/runner.kdl", kdl("old"));
    let watch = project.spawn(&["-C", "inner", "--watch", "t"]);
    watch.wait_for("waiting for changes");
    fs::rename(project.path("inner"), project.path("moved")).unwrap();
    watch.wait_for("the task file has errors");
    project.write("inner/runner.kdl", kdl("new"));
    watch.wait_until("it runs", || project.lines("ran").contains(&"new".into()));
}

#[test]
fn schedules_and_queues_go_on_when_the_clock_jumps() {
    if !cfg!(target_os = "linux") || !require_program("faketime") {
        return;
    }
    // The wrapper owns the library's shared memory, of which each process would else leave its own.
    let lender = Project::gated("");
    let lend = "printenv LD_PRELOAD FAKETIME_SHARED > lent; ./await over";
    let mut command = lender.command("faketime", &["-m", "-f", "+0", "sh", "-c", lend]);
    let wrapper = Running::start(&mut command, None);
    wrapper.wait_until("it has said what to load", || lender.lines("lent").len() == 2);
    let lent = lender.lines("lent");
    for watches in [true, false] {
        let project = Project::gated(SERVED).file("clock", "+0");
        let clock = project.path("clock");
        let project = project
            .env("LD_PRELOAD", &lent[0])
            .env("FAKETIME_SHARED", &lent[1])
            .env("FAKETIME_TIMESTAMP_FILE", clock)
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let served = Served::new(project, watches);
        served.hold("a");
        for shift in ["+5y", "-5y"] {
            served.sh(&format!("echo {shift} > next; mv next clock")).succeeds();
            served.ticks_on();
            served.ticks_on();
        }
        served.answers();
        assert_eq!(served.lines("done"), ["a", "last"]);
    }
    lender.write("over", "");
    wrapper.wait().succeeds();
}

#[test]
fn twenty_clients_share_one_server() {
    for served in Served::both_ways() {
        served.write("go", "");
        let each = "runner --push q $n && runner --queue q && runner --status";
        let all = format!("for n in $(seq 20); do ({each} || touch failed) & done; wait");
        let output = served.sh(&all);
        assert!(!served.exists("failed"), "{output}");
        wait_until("all items are done", || served.lines("done").len() == 20);
        served.answers();
        assert_eq!(served.lines("taken").len(), 21);
    }
}

#[test]
fn a_service_whose_shell_or_folder_is_missing_names_it() {
    let project = Supervised::new(
        r#"service a { shell absent "-c"; run "echo" }; service b { cwd nowhere; run "echo" }"#,
    );
    for (service, cause) in [("a", "not on PATH"), ("b", "nowhere: No such file")] {
        project.run(&[service]).exits(1).stderr_has(cause);
        project.run(&["--start", service]).exits(1).stderr_has(cause);
    }
}
