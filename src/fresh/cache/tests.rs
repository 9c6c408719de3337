use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::exec::Stream;
use crate::fresh::tests::{Did, Project};
use crate::fresh::{Inputs, Paths, Verdict};

fn cached(project: &Project, outputs: &[&str]) -> Inputs {
    Inputs { cache: true, ..project.task(&["in"], outputs) }
}

fn copy(project: &Project, text: &str) -> Did {
    project.write("in", text);
    project.build(&cached(project, &["out"]), || project.write("out", text))
}

fn stored(project: &Project, part: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(project.fresh.cache.part(part)).unwrap();
    files.map(|file| file.unwrap().path()).collect()
}

#[test]
fn earlier_inputs_bring_back_files_modes_links_and_output() {
    let project = Project::with(&["in", "dist/own.log"]);
    let task = cached(&project, &["dist", "!dist/*.log"]);
    project.build(&task, || {
        project.write("dist/bin/app", "one");
        fs::set_permissions(project.at("dist/bin/app"), PermissionsExt::from_mode(0o750)).unwrap();
        project.link("dist/latest", "bin");
        fs::create_dir(project.at("dist/empty")).unwrap();
    });
    project.write("in", "two");
    project.build(&task, || {
        ["dist/bin", "dist/latest", "dist/empty"].iter().for_each(|path| project.remove(path));
        project.write("dist/bin", "now a file");
        project.write("dist/latest/stale", "now a folder");
    });
    project.write("in", "in");
    let Verdict::Restored { output } = project.fresh.begin(&task).unwrap() else { panic!() };
    assert_eq!(output, [(Stream::Stdout, b"built\n".to_vec())]);
    assert_eq!(project.read("dist/latest/app"), "one");
    assert_eq!(project.at("dist/bin/app").metadata().unwrap().permissions().mode() & 0o777, 0o750);
    assert!(project.at("dist/empty").is_dir() && project.at("dist/own.log").exists());
    assert!(!project.at("dist/latest/stale").exists());
    assert_eq!(project.why(&task), "");
    assert_eq!(project.build(&Inputs { force: true, ..task }, || ()), Did::Run);
}

#[test]
fn a_damaged_entry_means_a_rerun_and_is_mended() {
    for part in [OBJECTS, ENTRIES] {
        let project = Project::with(&[]);
        copy(&project, "one");
        stored(&project, part).iter().for_each(|file| fs::write(file, "damage").unwrap());
        copy(&project, "two");
        assert_eq!(copy(&project, "one"), Did::Run);
        project.remove("out");
        assert_eq!(copy(&project, "one"), Did::Restore);
        assert_eq!(project.read("out"), "one");
    }
}

#[test]
fn nothing_is_restored_or_removed_through_a_link() {
    let project = Project::with(&["in", "elsewhere/precious"]);
    let task = cached(&project, &["dist/*"]);
    project.build(&task, || project.write("dist/app", ""));
    project.remove("dist");
    project.link("dist", "elsewhere");
    assert!(matches!(project.fresh.begin(&task).unwrap(), Verdict::Run { .. }));
    assert!(project.at("elsewhere/precious").exists() && !project.at("elsewhere/app").exists());
}

#[test]
fn an_entry_cannot_place_files_outside_the_outputs() {
    let project = Project::with(&["in", "elsewhere/precious"]);
    let task = cached(&project, &["dist"]);
    project.build(&task, || project.write("dist/app", ""));
    let name = stored(&project, ENTRIES)[0].file_name().unwrap().to_owned();
    let digest = blake3::Hash::from_hex(name.as_encoded_bytes()).unwrap().into();
    project.remove("dist");
    let absolute = project.at("elsewhere/new");
    for path in
        ["elsewhere/new", "dist/../elsewhere/new", "dist/link/new", absolute.to_str().unwrap()]
    {
        let (mut manifest, _) = project.fresh.cache.read_manifest(&digest).unwrap();
        manifest.items = vec![
            ("dist/link".into(), Item::Link("../elsewhere".into())),
            (path.into(), Item::File { hash: manifest.output, mode: 0o644 }),
        ];
        project.fresh.cache.put_manifest(&digest, &manifest).unwrap();
        assert!(matches!(project.fresh.begin(&task).unwrap(), Verdict::Run { .. }), "{path}");
        assert!(!absolute.exists(), "{path}");
    }
}

#[test]
fn a_run_whose_source_was_edited_and_put_back_is_not_cached() {
    let project = Project::with(&["in"]);
    let task = cached(&project, &["out"]);
    project.settle(&["in"]);
    project.build(&task, || {
        project.write("in", "other");
        project.write("out", "other");
        project.write("in", "in");
    });
    assert_eq!(copy(&project, "in"), Did::Run);
}

#[test]
fn a_task_that_overwrites_its_inputs_is_not_cached() {
    let project = Project::with(&["in", "dist/lib"]);
    let needed =
        Paths { task: "lib".into(), dir: project.root.clone(), patterns: vec!["dist/lib".into()] };
    let mut in_place = cached(&project, &["dist/*"]);
    in_place.sources.push("dist/*".into());
    for task in [Inputs { needed_outputs: vec![needed], ..cached(&project, &["dist"]) }, in_place] {
        let warnings = project.fresh.commit(project.start(&task), Some(Vec::new())).unwrap();
        assert!(warnings[0].ends_with("is both an input and an output"), "{warnings:?}");
    }
}

#[test]
fn the_least_recently_used_entry_goes_first() {
    let project = Project::with(&[]);
    project.fresh.cache.cap.set(Ok(2500)).unwrap();
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(1000));
    let did = [&a, &b, &a, &c, &a, &b].map(|text| copy(&project, text));
    assert_eq!(did, [Did::Run, Did::Run, Did::Restore, Did::Run, Did::Restore, Did::Run]);
    let files = [stored(&project, OBJECTS), stored(&project, ENTRIES)].concat();
    assert!(files.iter().map(|file| file.metadata().unwrap().len()).sum::<u64>() <= 2500);

    project.write("in", "large");
    let ticket = project.start(&cached(&project, &["out"]));
    project.write("out", &a.repeat(3));
    assert!(project.fresh.commit(ticket, Some(Vec::new())).unwrap()[0].contains("CACHE_SIZE"));
}

#[test]
fn sizes_are_read_with_their_units() {
    let sizes = ["7", "500MB", "1.5g", " 2 KiB", "", "-1", "lots", "1e3"].map(trim::parse_size);
    assert_eq!(sizes[..4], [7, 500_000_000, 1_500_000_000, 2048].map(Some));
    assert_eq!(sizes[4..], [None; 4]);
}
