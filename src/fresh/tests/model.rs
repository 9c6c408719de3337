//! Whatever happens to a small project, building it ends with the outputs of a clean build.

use std::fs;

use proptest::prelude::*;

use super::*;

const FILES: usize = 3;

#[derive(Clone, Debug)]
enum Event {
    Edit(usize, u8),
    Rename(usize, usize),
    Delete(usize),
    SetFlag(u8),
    SpoilOutput(usize),
    DeleteOutputs,
    DeleteState,
    NewProcess,
    /// A task fails or is killed with half of its output written.
    Die(usize),
    EditDuringRun {
        file: usize,
        put_back: bool,
    },
    Build,
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        3 => (0..FILES, 0..3_u8).prop_map(|(file, text)| Event::Edit(file, text)),
        1 => (0..FILES, 0..FILES).prop_map(|(from, to)| Event::Rename(from, to)),
        1 => (0..FILES).prop_map(Event::Delete),
        1 => (0..2_u8).prop_map(Event::SetFlag),
        1 => (0..FILES).prop_map(Event::SpoilOutput),
        1 => prop_oneof![Just(Event::DeleteOutputs), Just(Event::DeleteState)],
        1 => Just(Event::NewProcess),
        2 => (0..FILES).prop_map(Event::Die),
        1 => (0..FILES, any::<bool>())
            .prop_map(|(file, put_back)| Event::EditDuringRun { file, put_back }),
        4 => Just(Event::Build),
    ]
}

struct Model {
    project: Project,
    flag: u8,
    cache: bool,
    edits: usize,
}

fn source(file: usize) -> String {
    format!("src/{file}.c")
}

fn object(file: usize) -> String {
    format!("out/{file}.o")
}

impl Model {
    fn compile(&self, file: usize) -> Inputs {
        Inputs {
            key: source(file),
            facts: vec![fact(FactKind::Variable, "flag", &self.flag.to_string())],
            cache: self.cache,
            ..self.project.task(&[&source(file)], &[&object(file)])
        }
    }

    fn compiled(&self, file: usize) -> String {
        format!("{:?} {};", fs::read_to_string(self.project.at(source(file))).ok(), self.flag)
    }

    fn interrupt(&mut self, file: usize, put_back: bool) {
        let project = &self.project;
        let Ok(text) = fs::read_to_string(project.at(source(file))) else { return };
        self.edits += 1;
        project.build(&self.compile(file), || {
            project.write("kept", &text);
            project.write(source(file), &format!("edit {}", self.edits));
            project.write(object(file), &self.compiled(file));
            match put_back {
                true => project.rename("kept", &source(file)),
                false => project.write(source(file), "edited again"),
            }
        });
    }

    fn build(&self) {
        let project = &self.project;
        let compiles: Vec<_> = (0..FILES).map(|file| self.compile(file)).collect();
        for (file, task) in compiles.iter().enumerate() {
            project.build(task, || project.write(object(file), &self.compiled(file)));
        }
        let link = Inputs {
            needed_outputs: compiles.iter().map(outputs_of).collect(),
            cache: self.cache,
            ..project.task(&["link.ld"], &["out/app"])
        };
        let linked = || (0..FILES).map(|file| project.read(&object(file))).collect::<String>();
        project.build(&link, || project.write("out/app", &linked()));
        let clean: String = (0..FILES).map(|file| self.compiled(file)).collect();
        assert_eq!(project.read("out/app"), clean);
        assert_eq!(project.why(&link), "");
    }

    fn apply(&mut self, event: Event) {
        let project = &self.project;
        match event {
            Event::Edit(file, text) => project.write(source(file), &text.to_string()),
            Event::Rename(from, to) => {
                drop(fs::rename(project.at(source(from)), project.at(source(to))))
            }
            Event::Delete(file) => drop(fs::remove_file(project.at(source(file)))),
            Event::SetFlag(flag) => self.flag = flag,
            Event::SpoilOutput(file) => project.write(object(file), "spoiled"),
            Event::DeleteOutputs => drop(fs::remove_dir_all(project.at("out"))),
            Event::DeleteState => drop(fs::remove_dir_all(project.at(".runner"))),
            Event::NewProcess => self.project.fresh = new_process(project),
            Event::Die(file) => {
                if let Verdict::Run { .. } = project.fresh.begin(&self.compile(file)).unwrap() {
                    project.write(object(file), "half");
                }
            }
            Event::EditDuringRun { file, put_back } => self.interrupt(file, put_back),
            Event::Build => self.build(),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: proptest::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_build_ends_like_a_clean_one(events in prop::collection::vec(event(), 30), cache: bool) {
        let project = Project::with(&["link.ld", "src/0.c", "src/1.c", "src/2.c"]);
        let mut model = Model { project, flag: 0, cache, edits: 0 };
        events.into_iter().for_each(|event| model.apply(event));
        model.build();
    }
}
