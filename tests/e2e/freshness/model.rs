//! Whatever happens to a small project, a build that succeeds leaves the outputs of a clean one.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Project, is_alive, wait_until};

/// `step` writes half of a file, runs the mishap meant for it, if any, and writes the rest.
const KDL: &str = r#"
    vars { flag "0"; }
    task compile {
        each files="src/*"
        sources "<< item >>" "header"
        outputs "obj/<< item | basename >>"
        CACHE
        run "sh step compile obj/<< item | basename >> << flag >> header << item >>"
    }
    task link {
        needs compile
        sources "script"
        outputs "out/linked"
        CACHE
        vars { objects sh="ls src | sed s,^,obj/,"; }
        run "sh step link out/linked '' script << objects | lines >>"
    }
    task pack {
        needs link
        sources "script"
        outputs "out/packed"
        run "sh step pack out/packed packed out/linked"
    }
"#;
const STEP: &str = r#"
    name=$1 out=$2 first=$3; shift 3
    mkdir -p obj out
    printf %s "$first" > "$out"
    if mv "mishap-$name" "taken-$name" 2> /dev/null; then . "./taken-$name"; fi
    cat "$@" >> "$out"
"#;
const TASKS: [&str; 3] = ["compile", "link", "pack"];
const FILES: [&str; 6] = ["header", "script", "src/a", "src/b", "src/c", "src/d"];

#[derive(Clone, Debug)]
enum Event {
    Edit(&'static str, u8),
    Rename(&'static str, &'static str),
    Delete(&'static str),
    SetFlag(u8),
    Spoil(&'static str),
    Lose(&'static str),
    Fail(&'static str),
    Kill(&'static str, i32),
    /// The task reads an edit that is undone once it has finished.
    EditDuringRun(&'static str),
    Build,
}

fn event() -> impl Strategy<Value = Event> {
    use prop::sample::select;
    let (task, source) = (|| select(&TASKS[..]), || select(&FILES[2..]));
    prop_oneof![
        5 => (select(&FILES[..]), 0..3_u8).prop_map(|(file, text)| Event::Edit(file, text)),
        2 => (source(), source()).prop_map(|(from, to)| Event::Rename(from, to)),
        1 => source().prop_map(Event::Delete),
        1 => (0..2_u8).prop_map(Event::SetFlag),
        1 => select(&["obj/a", "out/linked", "out/packed"][..]).prop_map(Event::Spoil),
        1 => select(&["obj", "out", ".runner/fingerprints", ".runner/cache"][..]).prop_map(Event::Lose),
        2 => task().prop_map(Event::Fail),
        2 => (task(), select(&[libc::SIGKILL, libc::SIGTERM][..]))
            .prop_map(|(task, signal)| Event::Kill(task, signal)),
        1 => task().prop_map(Event::EditDuringRun),
        4 => Just(Event::Build),
    ]
}

struct Model {
    project: Project,
    files: BTreeMap<&'static str, String>,
    flag: String,
}

impl Model {
    fn write(&mut self, file: &'static str, text: String) {
        self.project.write(file, &text);
        self.files.insert(file, text);
    }

    fn build(&self) {
        self.project.run(&[&format!("flag={}", self.flag), "pack"]).succeeds();
        let compiled = |(_, text)| format!("{}{}{text}", self.flag, self.files["header"]);
        let objects: String = self.files.range("src/"..).map(compiled).collect();
        assert_eq!(
            self.project.read("out/packed"),
            format!("packed{}{objects}", self.files["script"])
        );
    }

    /// Builds with `mishap` waiting for `task`, which may be up to date and never meet it.
    fn build_into(&self, task: &str, mishap: &str, signal: Option<i32>) {
        let project = &self.project;
        project.write(&format!("mishap-{task}"), mishap);
        let running = project.spawn(&["-j1", &format!("flag={}", self.flag), "pack"]);
        wait_until("it ends or hangs", || !running.is_running() || project.exists("hanging"));
        if let Some(signal) = signal.filter(|_| project.exists("hanging")) {
            let task = project.pid_in("hanging");
            running.signal(signal);
            wait_until("the task is gone", || !is_alive(task));
        }
        running.wait();
        project.sh("rm -f hanging mishap-*").succeeds();
    }

    fn apply(&mut self, event: Event) {
        match event {
            Event::Edit(file, text) => self.write(file, format!("<{text}>")),
            Event::Rename(from, to) => {
                if let Some(text) = self.files.remove(from) {
                    std::fs::rename(self.project.path(from), self.project.path(to)).unwrap();
                    self.files.insert(to, text);
                }
            }
            Event::Delete(file) => {
                if self.files.remove(file).is_some() {
                    self.project.remove(file);
                }
            }
            Event::SetFlag(flag) => self.flag = flag.to_string(),
            Event::Spoil(output) => self.project.write(output, "spoiled"),
            Event::Lose(path) if self.project.exists(path) => self.project.remove(path),
            Event::Lose(_) => {}
            Event::Fail(task) => self.build_into(task, "exit 1", None),
            Event::Kill(task, signal) => {
                self.build_into(task, "echo $$ > hanging; exec sleep 100", Some(signal));
            }
            Event::EditDuringRun(task) => {
                self.build_into(task, "echo passing | tee header > script", None);
                for file in ["header", "script"] {
                    self.project.write(file, &self.files[file]);
                }
            }
            Event::Build => self.build(),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 10,
        max_shrink_iters: 100,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_build_ends_like_a_clean_one(events in prop::collection::vec(event(), 1..50), cache: bool) {
        let project = Project::new(&KDL.replace("CACHE", if cache { "cache" } else { "" }));
        let mut model = Model { project: project.file("step", STEP), files: BTreeMap::new(), flag: "0".into() };
        FILES[..5].iter().for_each(|file| model.write(file, format!("<{file}>")));
        events.into_iter().for_each(|event| model.apply(event));
        model.build();
        model.project.run(&["-q", &format!("flag={}", model.flag), "pack"]).succeeds();
    }
}
