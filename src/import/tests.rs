use std::fs;
use std::path::Path;
use std::process::Command;

use super::phrase::Phrase;
use super::{ImportError, Imported, find_foreign, import};

fn has(tool: &str) -> bool {
    let found = Command::new(tool).arg("--version").output().is_ok();
    if !found {
        assert!(std::env::var_os("CI").is_none(), "{tool} is not installed");
        eprintln!("skipped: {tool} is not installed");
    }
    found
}

/// Whatever is imported is formatted KDL, with a comment for each warning.
fn checked(path: &Path) -> Imported {
    let imported = import(path).unwrap();
    assert_eq!(crate::layout::format(&imported.kdl).as_ref(), Ok(&imported.kdl));
    assert_eq!(imported.kdl.matches("// import: ").count(), imported.warnings.len());
    imported
}

fn fixture(path: &str) -> Imported {
    checked(&Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/import").join(path))
}

fn folder_with(name: &str, text: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), text).unwrap();
    folder
}

fn from_text(name: &str, text: &str) -> Imported {
    checked(&folder_with(name, text).path().join(name))
}

#[test]
fn imports_a_justfile() {
    if has("just") {
        insta::assert_snapshot!("just", fixture("just/justfile").kdl);
        let lossy = fixture("just/lossy.just");
        assert_eq!((lossy.tasks, lossy.tasks_with_warnings), (3, 2));
        insta::assert_snapshot!("just_lossy", lossy.kdl);
    }
}

#[test]
fn a_later_recipe_is_called_once_and_its_own_needs_are_a_warning() {
    if has("just") {
        let imported = from_text("justfile", "a:\nb: a\nc: && a a\nd: a && b\n");
        assert!(imported.kdl.contains("task c {\n    call a\n}"), "{}", imported.kdl);
        let warning =
            "task `d`: after `&&` just would run what `b` needs anew; now that runs only once";
        assert_eq!(imported.warnings, [warning]);
    }
}

#[test]
fn imports_a_makefile() {
    if has("make") {
        let whole = fixture("make/Makefile");
        assert_eq!((whole.tasks, whole.tasks_with_warnings), (8, 0));
        insta::assert_snapshot!("make", whole.kdl);
        let lossy = fixture("make/lossy.mk");
        assert_eq!((lossy.tasks, lossy.tasks_with_warnings), (4, 3));
        insta::assert_snapshot!("make_lossy", lossy.kdl);
    }
}

#[test]
fn imports_a_taskfile() {
    insta::assert_snapshot!("task", fixture("task/Taskfile.yml").kdl);
    let lossy = fixture("task/lossy.yml");
    assert_eq!((lossy.tasks, lossy.tasks_with_warnings), (4, 2));
    insta::assert_snapshot!("task_lossy", lossy.kdl);
}

#[test]
fn imports_package_scripts() {
    insta::assert_snapshot!("npm", fixture("npm/package.json").kdl);
}

#[test]
fn imports_cmdorc_commands() {
    insta::assert_snapshot!("cmdorc", fixture("cmdorc/cmdorc.toml").kdl);
}

#[test]
fn reading_a_makefile_runs_no_recipe() {
    if has("make") {
        let text = "all:\n\t+touch ran\n\techo $(shell touch ran)\ninclude made.mk\n\
                    made.mk:\n\ttouch made.mk\nMakefile: all\n\ttouch ran\n";
        let folder = folder_with("Makefile", text);
        checked(&folder.path().join("Makefile"));
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn built_in_rules_are_spelled_out() {
    if has("make") {
        let folder = folder_with("Makefile", "app: app.o\n");
        fs::write(folder.path().join("app.c"), "").unwrap();
        let kdl = checked(&folder.path().join("Makefile")).kdl;
        assert!(
            kdl.contains("-c -o app.o app.c")
                && kdl.contains("-o app\"")
                && !kdl.contains("app.c app.o"),
            "{kdl}"
        );
    }
}

#[test]
fn a_file_s_name_is_no_pattern() {
    if has("make") {
        let kdl = from_text("Makefile", "!a.o: b{c}.c\n\ttrue\n").kdl;
        assert!(kdl.contains(r"b\{c\}.c") && kdl.contains(r"\!a.o"), "{kdl}");
    }
}

#[test]
fn endless_make_variables_end_in_a_warning() {
    if has("make") {
        let imported = from_text("Makefile", "A = $(B) $(B)\nB = $(A) $@\nall:\n\techo $(A)\n");
        assert!(imported.warnings.concat().contains("refer to themselves"));
    }
}

#[test]
fn a_task_s_own_variable_wins_over_its_caller_s_as_under_task() {
    let text = "tasks:\n  a: [{ task: b, vars: { X: given, Y: given } }]\n  \
                b: { vars: { X: own }, cmd: 'echo {{.X}} {{.Y}}' }";
    assert!(from_text("Taskfile.yml", text).kdl.contains("call b Y=\"given\"\n"));
}

#[test]
fn a_folder_that_task_would_make_is_a_warning() {
    let text = "version: '3'\ntasks:\n  a: { dir: new, cmd: pwd }\n  b: { dir: ., cmd: pwd }\n";
    let warning = "task `a`: Task would make the folder `new`; now it has to exist";
    assert_eq!(from_text("Taskfile.yml", text).warnings, [warning]);
}

#[test]
fn includes_that_double_at_each_level_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    for level in 0..30 {
        let text = format!("includes: {{ a: {0}.yml, b: {0}.yml }}", level + 1);
        fs::write(folder.path().join(format!("{level}.yml")), text).unwrap();
    }
    let error = import(&folder.path().join("0.yml")).unwrap_err();
    assert!(error.to_string().contains("limit of 10000 files"), "{error}");
}

#[test]
fn text_that_is_quoted_again_and_again_stays_small() {
    let text = format!("tasks:\n  a: echo {{{{`a b`{}}}}}", " | q".repeat(40));
    assert!(from_text("Taskfile.yml", &text).kdl.len() < 100_000);
}

#[test]
fn a_broken_file_is_refused_by_name() {
    let broken = [
        ("package.json", "{"),
        ("package.json", "[]"),
        ("Taskfile.yml", "tasks: ["),
        ("Taskfile.yml", "includes: { again: Taskfile.yml }"),
        ("cmdorc.toml", "[[command]]\nname = 1"),
        ("Makefile", "no separator"),
        ("justfile", "a: missing"),
        ("build.gradle", ""),
    ];
    for (name, text) in broken {
        let error = import(&folder_with(name, text).path().join(name)).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
    }
    assert!(matches!(import(Path::new("absent/Makefile")), Err(ImportError::Unreadable { .. })));
}

#[test]
fn any_text_survives_as_a_kdl_string() {
    let scripts = [
        "\"a\"# \\",
        "a\n  \nb",
        "a\n\t\"\"\"#\n\n b\\",
        "\u{1b}\r\u{2028}\u{202e}x",
        "a\"\nb\"",
        "a\"",
    ];
    for script in scripts {
        let package = serde_json::json!({ "scripts": { "1 true": script } });
        let imported = from_text("package.json", &format!("\u{feff}{package}\r\n"));
        let document = kdl::KdlDocument::parse_v2(&imported.kdl).unwrap();
        let steps = document.get("task").unwrap().children().unwrap();
        assert_eq!(steps.get_arg("run").unwrap().as_string(), Some(script));
    }
}

#[test]
fn text_that_looks_like_a_template_stays_text() {
    assert_eq!(Phrase::from("cat <<EOF\n>> x").command(), "cat <<EOF\n>> x");
    assert_eq!(
        Phrase::from("a << b >> <%").command(),
        r#"a << "<<" | raw >> b >> << "<" | raw >>%"#
    );
    let redirect: Phrase = ["cat <".into(), Phrase::variable("a-b")].into_iter().collect();
    assert_eq!(redirect.command(), r#"cat << "<" | raw >><< a_b | raw >>"#);
}

#[test]
fn suggests_a_task_runner_s_file_before_package_json() {
    let folder = folder_with("notes.txt", "");
    assert_eq!(find_foreign(folder.path()), None);
    for name in ["package.json", "Makefile", "justfile"] {
        fs::write(folder.path().join(name), "").unwrap();
        assert_eq!(find_foreign(folder.path()), Some(folder.path().join(name)));
    }
}

#[test]
fn a_missing_tool_is_named() {
    let mut absent = Command::new("/absent/just");
    let error = super::ask("just", &mut absent, Path::new("justfile")).unwrap_err();
    assert!(matches!(error, ImportError::ToolMissing { tool: "just", .. }), "{error}");
}

#[test]
fn what_would_not_load_is_a_warning() {
    for (scripts, cause) in [(r#""a=b": "true""#, "command line"), (r#""a": "npm run a""#, "a → a")]
    {
        let package = format!(r#"{{ "scripts": {{ {scripts} }} }}"#);
        let warnings = from_text("package.json", &package).warnings.concat();
        assert!(warnings.contains("does not load") && warnings.contains(cause), "{warnings}");
    }
}
