//! The rules of `docs/architecture.md` that can be read off the source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use petgraph::algo::tarjan_scc;
use petgraph::graph::DiGraph;
use regex::Regex;

use crate::support::in_repository;

/// The code of each top-level module, without comments, tests and fuzzing.
fn modules() -> BTreeMap<String, String> {
    let paths = fs::read_dir(in_repository("src")).unwrap().map(|entry| entry.unwrap().path());
    let modules = paths.map(|path| (stem(&path).to_owned(), code(&path)));
    modules.filter(|(name, _)| !["lib", "main", "fuzzing"].contains(&&**name)).collect()
}

fn stem(path: &Path) -> &str {
    path.file_stem().unwrap().to_str().unwrap()
}

fn code(path: &Path) -> String {
    if ["tests", "testing", "fuzzing", "snapshots"].contains(&stem(path)) {
        return String::new();
    }
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let lines = text.split_inclusive('\n').take_while(|line| !line.starts_with("mod tests {"));
    lines.filter(|line| !line.trim_start().starts_with("//")).collect()
}

/// The modules that `code` names as `crate::a` or `crate::{a, b}`.
fn imports(code: &str) -> BTreeSet<&str> {
    let path = Regex::new(r"\bcrate::(\w+|\{[^;]*)").unwrap();
    let named =
        path.captures_iter(code).flat_map(|found| found.get(1).unwrap().as_str().split(','));
    named.filter_map(|path| path.trim_matches(['{', '}', ' ', '\n']).split(':').next()).collect()
}

#[test]
fn the_top_level_modules_import_each_other_in_no_cycle() {
    let (modules, mut graph) = (modules(), DiGraph::<&str, ()>::new());
    let nodes: BTreeMap<&str, _> = modules.keys().map(|it| (&**it, graph.add_node(it))).collect();
    for (name, code) in &modules {
        for imported in imports(code).into_iter().filter_map(|it| nodes.get(it)) {
            graph.add_edge(nodes[&**name], *imported, ());
        }
    }
    assert!(graph.contains_edge(nodes["orchestrator"], nodes["engine"]));
    for group in tarjan_scc(&graph) {
        let names: Vec<&str> = group.iter().map(|node| graph[*node]).collect();
        assert_eq!(names.len(), 1, "these import each other: {names:?}");
    }
}

#[test]
fn the_engine_and_the_graph_do_no_io_and_read_no_clock() {
    let outside = Regex::new(
        r"\b(tokio|rustix|jiff|fs|io|net|env|process|thread|Instant|SystemTime|PathBuf|Path|e?print(ln)?|dbg)\b(::|!|[,;}])|libc::[a-z]",
    );
    let (outside, modules) = (outside.unwrap(), modules());
    let for_their_types =
        ["diagnostic", "exec", "graph", "notice", "record", "taskfile", "template", "text"];
    for name in ["engine", "graph"] {
        assert_eq!(outside.find(&modules[name]).map(|found| found.as_str()), None, "in {name}");
        for imported in imports(&modules[name]) {
            assert!(imported == name || for_their_types.contains(&imported), "{name}: {imported}");
        }
    }
    assert!(outside.is_match(&modules["store"]));
}

#[test]
fn the_page_names_every_module_and_no_other() {
    let page = fs::read_to_string(in_repository("docs/architecture.md")).unwrap();
    let cells = page.lines().filter_map(|line| line.strip_prefix("| `")?.split('|').next());
    let names = cells.flat_map(|cell| cell.split(", ")).map(|name| name.trim_matches(['`', ' ']));
    let names: BTreeSet<&str> = names.map(|name| stem(Path::new(name))).collect();
    assert_eq!(names, modules().keys().map(String::as_str).collect());
}
