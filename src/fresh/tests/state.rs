use std::fs;

use super::*;
use crate::store::journal::Journal;

const FILE: &str = ".runner/fingerprints";

#[test]
fn another_process_is_seen_also_after_it_compacts_or_cleans() {
    let project = Project::with(&["a"]);
    let (task, other) = (project.task(&["a"], &[]), new_process(&project));
    let mut forced = Inputs { force: true, ..task.clone() };
    assert_eq!(project.why(&task), "never ran");
    build(&other, &task, || ());
    assert_eq!(project.why(&task), "");
    drop(start(&other, &forced));
    assert_eq!(project.why(&task), "the last run did not finish");

    forced.key = "filler".into();
    forced.facts = vec![fact(FactKind::Step, &"long".repeat(2000), "")];
    (0..20).for_each(|_| assert_eq!(build(&other, &forced, || ()), Did::Run));
    other.tidy();
    assert!(project.at(FILE).metadata().unwrap().len() < 10_000);
    assert_eq!(project.why(&Inputs { force: false, ..forced }), "");
    assert_eq!(project.why(&task), "the last run did not finish");

    project.write(".runner/history", "kept");
    assert!(other.clean().unwrap() > 8000);
    assert_eq!(project.why(&task), "never ran");
    assert_eq!(project.read(".runner/history"), "kept");
}

#[test]
fn runs_that_overlap_leave_no_result_whichever_ends_first() {
    for (ends_first, other_succeeds) in [(0, true), (1, true), (0, false), (1, false)] {
        let project = Project::with(&["a"]);
        let task = project.task(&["a"], &[]);
        let other = new_process(&project);
        let mut runs = vec![(&project.fresh, project.start(&task)), (&other, start(&other, &task))];
        runs.swap(0, ends_first);
        for (succeeds, (fresh, ticket)) in [true, other_succeeds].into_iter().zip(runs) {
            if succeeds {
                fresh.commit(ticket, None).unwrap();
            }
            assert_eq!(project.why(&task), "the last run did not finish");
        }
        project.build(&task, || ());
        assert_eq!(project.why(&task), "");
    }
}

#[test]
fn no_damage_makes_an_edited_task_up_to_date() {
    let project = Project::with(&["a"]);
    let task = project.task(&["a"], &[]);
    project.build(&task, || ());
    project.write("a", "b");
    let whole = fs::read(project.at(FILE)).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 0x55;
        for bytes in [&whole[..at], &flipped] {
            fs::write(project.at(FILE), bytes).unwrap();
            assert_ne!(new_process(&project).explain(&task).unwrap(), []);
        }
    }
    assert_eq!([(); 2].map(|()| project.build(&task, || ())), [Did::Run, Did::Nothing]);
}

#[test]
fn without_usable_state_tasks_run_and_warn_once() {
    let project = Project::with(&["a", ".runner"]);
    let task = project.task(&["a"], &[]);
    let warnings =
        [(); 2].map(|()| project.fresh.commit(project.start(&task), None).unwrap().len());
    assert_eq!(warnings, [1, 0]);
}

#[test]
fn a_newer_format_is_left_alone() {
    let project = Project::with(&["a"]);
    let task = project.task(&["a"], &[]);
    let state = StateDir::of_project(&project.root);
    Journal::new(&state, "fingerprints", 99).append(&[&[7; 2000]]).unwrap();
    let before = fs::read(project.at(FILE)).unwrap();
    assert!(project.fresh.commit(project.start(&task), None).unwrap()[0].contains("newer"));
    project.fresh.tidy();
    assert_eq!(fs::read(project.at(FILE)).unwrap(), before);
}
