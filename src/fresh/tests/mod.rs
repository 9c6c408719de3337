mod decisions;
mod model;
mod state;

use std::time::{Duration, SystemTime};

use super::*;
use crate::files::Stamp;
use crate::files::testing::{Tree, strings};
use crate::store::StateDir;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Did {
    Nothing,
    Restore,
    Run,
}

pub(super) struct Project {
    tree: Tree,
    pub fresh: Freshness,
}

impl std::ops::Deref for Project {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.tree
    }
}

impl Project {
    pub fn with(files: &[&str]) -> Self {
        let tree = Tree::with(files);
        Self { fresh: new_process(&tree), tree }
    }

    pub fn task(&self, sources: &[&str], outputs: &[&str]) -> Inputs {
        Inputs {
            key: "build".into(),
            dir: self.root.clone(),
            sources: strings(sources),
            outputs: strings(outputs),
            facts: Vec::new(),
            needed_outputs: Vec::new(),
            called: Called::default(),
            cache: false,
            force: false,
        }
    }

    pub fn build(&self, task: &Inputs, work: impl FnOnce()) -> Did {
        build(&self.fresh, task, work)
    }

    pub fn start(&self, task: &Inputs) -> Ticket {
        start(&self.fresh, task)
    }

    /// The reasons, on which this process and a new one have to agree.
    pub fn why(&self, task: &Inputs) -> String {
        let reasons = self.fresh.explain(task).unwrap();
        assert_eq!(reasons, new_process(self).explain(task).unwrap());
        assert!(reasons.is_empty() || !self.fresh.is_fresh_by_stat(task));
        reasons.iter().map(Reason::to_string).collect::<Vec<_>>().join("; ")
    }

    /// Waits until the files' stamps can be trusted.
    pub fn settle(&self, files: &[&str]) {
        for file in files {
            while !Stamp::of(&self.at(file).metadata().unwrap()).is_settled(SystemTime::now()) {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
    }
}

fn new_process(tree: &Tree) -> Freshness {
    Freshness::new(&tree.root, &StateDir::of_project(&tree.root))
}

fn start(fresh: &Freshness, task: &Inputs) -> Ticket {
    match fresh.begin(task).unwrap() {
        Verdict::Run { ticket, .. } => ticket,
        other => panic!("expected a run, not {other:?}"),
    }
}

fn build(fresh: &Freshness, task: &Inputs, work: impl FnOnce()) -> Did {
    if fresh.is_fresh_by_stat(task) {
        return Did::Nothing;
    }
    match fresh.begin(task).unwrap() {
        Verdict::UpToDate => Did::Nothing,
        Verdict::Restored { .. } => Did::Restore,
        Verdict::Run { ticket, .. } => {
            work();
            let output = vec![(Stream::Stdout, b"built\n".to_vec())];
            assert_eq!(fresh.commit(ticket, Some(output)).unwrap(), [""; 0]);
            Did::Run
        }
    }
}

fn fact(kind: FactKind, name: &str, value: &str) -> Fact {
    Fact { kind, name: name.into(), value: value.into(), private: kind == FactKind::Environment }
}

fn outputs_of(task: &Inputs) -> Paths {
    Paths { task: task.key.clone(), dir: task.dir.clone(), patterns: task.outputs.clone() }
}
