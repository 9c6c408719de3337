use std::cell::RefCell;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use proptest::prelude::*;

use super::testing::{Tree, strings};
use super::*;

fn listed(dir: &Path, patterns: &[&str]) -> String {
    let found = expand(dir, &strings(patterns)).unwrap();
    found.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>().join(" ")
}

fn sources(tree: &Tree, patterns: &[&str]) -> String {
    listed(&tree.root, patterns)
}

#[test]
fn wildcards_braces_and_named_folders() {
    let tree = Tree::with(&["a.c", "é.h", ".b.c", "src/x.c", "src/deep/y.c", "src/deep/z.h"]);
    assert_eq!(sources(&tree, &["*.c"]), ".b.c a.c");
    assert_eq!(sources(&tree, &["?.[ch]"]), "a.c é.h");
    assert_eq!(sources(&tree, &["[!a-z].h"]), "é.h");
    assert_eq!(sources(&tree, &["src/*"]), "src/x.c");
    assert_eq!(sources(&tree, &["src/*/"]), "src/deep/y.c src/deep/z.h");
    assert_eq!(sources(&tree, &["./src/**/*.c", "src/x.c"]), "src/deep/y.c src/x.c");
    assert_eq!(sources(&tree, &["{a.c,src/{x,deep/y}.c}"]), "a.c src/deep/y.c src/x.c");
    assert_eq!(sources(&tree, &["**/deep"]), "src/deep/y.c src/deep/z.h");
    assert_eq!(sources(&tree, &["missing", "missing/*", "a.c/*"]), "");
}

#[test]
fn an_exclusion_yields_only_to_a_later_pattern_inside_it() {
    let tree = Tree::with(&["src/a.c", "src/gen/b.c", "src/gen/keep.c"]);
    assert_eq!(sources(&tree, &["src", "!src/gen/**"]), "src/a.c");
    assert_eq!(sources(&tree, &["!**/gen", "src"]), "src/a.c");
    assert_eq!(sources(&tree, &["src", "!src/gen", "src/gen/k*"]), "src/a.c src/gen/keep.c");
    assert_eq!(sources(&tree, &["src/a.c", "!**/*.c"]), "");
}

#[test]
fn patterns_reach_outside_their_folder() {
    let tree = Tree::with(&["app/a.c", "lib/b.c", "far/away/c.c", "far/d.c"]);
    let from_app = |pattern: &str| listed(&tree.at("app"), &[pattern]);
    let root = escape(tree.root.to_str().unwrap());
    assert_eq!(from_app("../lib/*.c"), "../lib/b.c");
    assert_eq!(from_app(&format!("{root}/app/*")), "a.c");
    assert_eq!(from_app(&format!("{root}/lib/*")), tree.at("lib/b.c").to_str().unwrap());
    let globs = Globs::new(&tree.at("app"), &strings(&["../lib/*.c"])).unwrap();
    assert!(globs.matches(&tree.at("lib/new.c")) && !globs.matches(&tree.at("app/a.c")));
    tree.link("short", "far/away");
    assert_eq!(listed(&tree.at("short"), &["../*.c"]), "../d.c");
}

#[test]
fn odd_names_match_as_written_and_escaped() {
    for name in ["pages/[id].js", "[x]/a", "a{b,c}", "open[", "back\\slash", "-n e\nw", "a*"] {
        let tree = Tree::with(&[name]);
        assert_eq!(sources(&tree, &[name]), name);
        assert_eq!(sources(&tree, &[&escape(name)]), name);
        assert_eq!(check_pattern(&escape(name)), Ok(()));
    }
    let tree = Tree::with(&["!bang", "ab", "a*"]);
    assert_eq!(sources(&tree, &[&escape("!bang"), &escape("a*")]), "!bang a*");
    if std::fs::write(tree.at(OsStr::from_bytes(b"\xff.c")), "").is_ok() {
        assert_eq!(sources(&tree, &["?.c"]), "\u{fffd}.c");
    }
}

#[test]
fn bad_patterns_say_what_is_wrong() {
    let bomb = "{a,b}".repeat(30);
    for (pattern, problem) in [
        ("!", "empty"),
        ("a[", "unclosed"),
        ("{a", "unclosed"),
        ("*/../a", "cannot follow"),
        (&bomb, "alternatives"),
    ] {
        assert!(check_pattern(pattern).unwrap_err().contains(problem), "{pattern}");
    }
}

#[test]
fn git_and_runner_folders_never_match_a_wildcard() {
    let tree = Tree::with(&[".git/HEAD", ".runner/x", "a"]);
    assert_eq!(listed(&tree.root, &["**", ".*/*", "."]), "a");
    assert_eq!(sources(&tree, &[".git/HEAD"]), ".git/HEAD");
}

#[test]
fn ignore_files_are_read_as_git_reads_them() {
    let tree = Tree::with(&["x", "sub/x", "sub/in/x", "a.o", "sub/keep.o", "own", "b", "repo/c.o"]);
    tree.write(".gitignore", "\u{feff}*.o\r\n.gitignore\n{b,c}\n");
    tree.write("sub/.gitignore", "/x\n!keep.o\n");
    tree.write(".git/info/exclude", "own\n");
    tree.write("repo/.git/HEAD", "");
    assert_eq!(sources(&tree, &["**"]), "b repo/c.o sub/in/x sub/keep.o x");
    assert_eq!(listed(&tree.at("sub"), &["**"]), "in/x keep.o");
}

#[test]
fn what_is_spelled_out_counts_although_ignored() {
    let tree = Tree::with(&["build/in/a.o", "gen/b.c", "app/.env", "app/c.o"]);
    tree.write(".gitignore", "build/\n*.o\ngen/*\n.env\n");
    assert_eq!(sources(&tree, &["**/*.{o,c}", "app/*"]), "");
    assert_eq!(sources(&tree, &["build/**/*.o"]), "build/in/a.o");
    assert_eq!(sources(&tree, &["gen/*.c", "*/.env", "app/c.o"]), "app/.env app/c.o gen/b.c");
    assert_eq!(listed(&tree.at("build"), &["**"]), "in/a.o");
}

#[test]
fn links_are_followed_and_loops_end() {
    let tree = Tree::with(&["src/a", "lib/b"]);
    tree.link("src/lib", "../lib");
    tree.link("src/up", "..");
    tree.link("lib/src", "../src");
    tree.link("src/self", "self");
    assert_eq!(sources(&tree, &["src/**/b"]), "src/lib/b src/lib/src/lib/b");
}

#[test]
fn only_folders_that_a_pattern_reaches_are_read() {
    let tree = Tree::with(&["src/a/x.c", "src/a/deep/y.c", "src/gen/z.c", "src/tmp/t.c", "doc/d"]);
    let globs = Globs::new(&tree.root, &strings(&["src/*/*.c", "src/*/*.h", "!src/gen"])).unwrap();
    tree.write(".gitignore", "tmp");
    let (files, read) = (IgnoreFiles::default(), RefCell::new(Vec::new()));
    let ignores = Ignores::new(&files);
    let note = |folder: &Path| read.borrow_mut().push(folder.to_owned());
    let walk = Walk { skip: Some(Skip::all(&ignores)), on_folder: Some(&note), ..Walk::default() };
    assert_eq!(walk.list(&globs).unwrap().len(), 1);
    assert_eq!(read.take(), [tree.at("src"), tree.at("src/a")]);
}

#[test]
fn an_unreadable_folder_is_an_error() {
    let tree = Tree::with(&["shut/a"]);
    let error = |pattern: &str| expand(&tree.root, &strings(&[pattern])).unwrap_err();
    assert!(error(&format!("{}/*", "n".repeat(300))).to_string().starts_with("cannot read"));
    let set = |mode| std::fs::set_permissions(tree.at("shut"), PermissionsExt::from_mode(mode));
    set(0o000).unwrap();
    // Permissions do not bind root.
    if std::fs::read_dir(tree.at("shut")).is_err() {
        assert!(error("**").to_string().contains("shut"));
    }
    set(0o700).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn matching_agrees_with_globset(
        pattern in r"((\*\*|(a|b|\?|\*a|\[ab\]|\[!a\]|\{a,bb\}){1,2})/){0,2}(a|\*b|\?){0,2}\*",
        paths in prop::collection::vec("([ab]{1,3}/){0,3}[ab]{1,4}", 30),
    ) {
        // A negated class of globset's matches a slash too.
        let reference = globset::GlobBuilder::new(&pattern.replace("[!a]", "[!a/]"))
            .literal_separator(true)
            .build();
        let reference = reference.unwrap().compile_matcher();
        let globs = Globs::new(Path::new("/p"), &[pattern]).unwrap();
        for path in paths {
            prop_assert_eq!(globs.matches(&Path::new("/p").join(&path)), reference.is_match(&path));
        }
    }
}
