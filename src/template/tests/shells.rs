//! Quoting, checked against real shells.

use std::process::Command;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::*;
use Dialect::Shell;

/// `p` prints each argument in brackets.
const PRELUDE: &str = "set -u; x=X; p() { for a; do printf '[%s]' \"$a\"; done; }\n";

/// A script, where `@` stands for the value, and what it prints.
const POSITIONS: &[(&str, &str)] = &[
    ("p @ a@b @@", "[@][a@b][@@]"),
    ("p '@' 'a @ b' \"@\" \"a '@' b\"", "[@][a @ b][@][a '@' b]"),
    ("p $x@ \"$x@y\" $@ \"$@\" \\@ \"\\@\" $\\\n@", "[X@][X@y][$@][$@][\\@][\\@][$@]"),
    ("p ~@. {@} @>&1", "[~@.][{@}][@]"),
    ("v=@; p \"$v\"", "[@]"),
    ("p \"$(p @ \"$(p \"@\" '@')\")\" @", "[[@][[@][@]]][@]"),
    ("p \"$(case a in b) ;; (c|d) ;; a) p @;; esac; p case @) @\"", "[[@][case][@] @]"),
    ("p \"$( (p @); f() { p @; }; f)@\"", "[[@][@]@]"),
    ("case @ in @) p same;; esac", "[same]"),
    ("v=`p @ \"@\" '@'`; p \"$v\" \"`p @ \\\"@\\\"`\"", "[[@][@][@]][[@][@]]"),
    ("v=`v=\\`p @\\`; p \"$v\"`; p \"$v\"", "[[[@]]]"),
    ("p ${u:-@} \"${u:-@}\" \"${u:-\"a@\"}\" ${u-'@'} ${x:+$x@}", "[@][@][a@][@][X@]"),
    ("v=@.@; p \"${v#@}\" \"${v%@}\" ${#x} @", "[.@][@.][1][@]"),
    ("p $((1 << 2)) @ # it's @\np a#@", "[4][@][a#@]"),
    ("cat <<EOF\n@\n'@' \"$x@\" $@ \\@\nEO@\nEOF\np @", "@\n'@' \"X@\" $@ \\@\nEO@\n[@]"),
    ("cat <<-EOF\n\t@\n\tEOF", "@\n"),
    ("cat <<A; p @; cat <<B\n@\nA\n@\nB", "@\n[@]@\n"),
    ("p \"$(cat <<EOF\n@\n.\nEOF\n)\"", "[@\n.]"),
    ("v=`cat <<EOF\n@\n.\nEOF\n`; p \"$v\"", "[@\n.]"),
    ("cat <<'_END_'\n@ $x\n@\n_END_\np @", "@ $x\n@\n[@]"),
];
const BASH_POSITIONS: &[(&str, &str)] = &[
    ("p $'a\\t\\'@\\t' @", "[a\t'@\t][@]"),
    ("cat <<< @; cat <(p @)", "@\n[@]"),
    ("a=(@ \"@\"); p \"${a[0]}\" \"${a[1]}\" \"${x/X/@}\"", "[@][@][@]"),
    ("[[ @ == @ ]] && ((1 << 2)) && p @", "[@]"),
];
const ONE_LINE_POSITIONS: &[(&str, &str)] =
    &[("cat <<EOF\n$(p @ \"@\") `p @`\nEOF", "[@][@] [@]\n"), ("cat <<EOF\n${u:-@}\nEOF", "@\n")];

const AWKWARD: &str = "¦ ¦\n¦\t¦'¦\"¦\\¦`¦$¦$x¦$(p no)¦${x}¦(¦)¦{¦}¦[¦]¦*¦?¦~¦#¦;¦&¦|¦<¦>¦<(¦>(p no)¦\x01¦\x7f¦!¦=¦a=b¦a,b¦-f¦2¦\
    if¦esac¦root¦EOF¦EOF)¦\nEOF\n¦F¦A¦\\\n¦\r¦%s¦é¦日本¦/¦:¦<< v >>";

fn values() -> Vec<String> {
    let fragments: Vec<_> = AWKWARD.split('¦').map(String::from).collect();
    let fragment = prop_oneof![
        4 => prop::sample::select(fragments.clone()),
        1 => any::<char>().prop_filter("NUL", |c| *c != '\0').prop_map(String::from),
    ];
    let strategy = prop::collection::vec(fragment, 1..7).prop_map(|parts| parts.concat());
    let mut runner = TestRunner::deterministic();
    (0..80).map(|_| strategy.new_tree(&mut runner).unwrap().current()).chain(fragments).collect()
}

fn render_with(script: &str, value: Value) -> Result<String, TemplateError> {
    try_render(&script.replace('@', "<< v >>"), Shell, &[("v".to_owned(), value)].into())
}

/// Runs all the scripts in one shell, and compares what each prints.
fn assert_prints(shell: &str, cases: &[(String, String)]) {
    let folder = tempfile::tempdir().unwrap();
    let body: String =
        cases.iter().map(|(script, _)| format!("{script}\nprintf '\\0'\n")).collect();
    std::fs::write(folder.path().join("script"), format!("{PRELUDE}{body}")).unwrap();
    let Ok(output) = Command::new(shell).arg("script").current_dir(&folder).output() else {
        assert!(std::env::var_os("CI").is_none(), "{shell} is missing");
        return eprintln!("skipped: {shell} is missing");
    };
    let printed = String::from_utf8_lossy(&output.stdout);
    let mut printed = printed.split('\0');
    let wrong: Vec<_> = (cases.iter().map(|case| (case, printed.next())))
        .filter(|((_, expected), printed)| *printed != Some(expected))
        .take(8)
        .collect();
    assert!(wrong.is_empty(), "{shell}: {wrong:#?}\n{}", String::from_utf8_lossy(&output.stderr));
}

fn cases(positions: &[(&str, &str)], values: &[String]) -> Vec<(String, String)> {
    let case = |script: &str, printed: &str, value: &str| {
        let rendered = render_with(script, value.into());
        (
            rendered.unwrap_or_else(|e| panic!("{script} {value:?}: {e}")),
            printed.replace('@', value),
        )
    };
    positions.iter().flat_map(|(s, p)| values.iter().map(|value| case(s, p, value))).collect()
}

fn assert_strings_come_through(shell: &str) {
    let mut values = values();
    assert_prints(shell, &cases(POSITIONS, &values));
    values.retain(|value| !value.contains('\n'));
    assert_prints(shell, &cases(ONE_LINE_POSITIONS, &values));
}

#[test]
fn any_string_comes_through_every_position_in_dash() {
    assert_strings_come_through("dash");
}

#[test]
fn any_string_comes_through_every_position_in_bash() {
    assert_strings_come_through("bash");
    assert_prints("bash", &cases(BASH_POSITIONS, &values()));
}

#[test]
fn a_list_gives_one_word_per_element() {
    let three = ["a", "b c", ""];
    let cases = [
        ("p @", &three[..], "[a][b c][]"),
        ("p \"(@)\" '@'", &three, "[(a][b c][)][a][b c][]"),
        ("v=@; export w=\"@\"; p \"$v\" \"$w\"", &three, "[a b c ][a b c ]"),
        ("p 1 @ \"@\" '@' \"a@\" $x@y", &[], "[1][a][Xy]"),
        ("p $((1-@)) $((@))", &["-5"], "[6][-5]"),
    ]
    .map(|(script, items, printed)| {
        (render_with(script, list(items)).unwrap(), printed.to_owned())
    });
    assert_prints("dash", &cases);
    assert_prints("bash", &cases);
}

#[test]
fn simple_values_stay_readable() {
    let source = "cc -D<< name >>=<< n >> -o dist/<< name >>.o << files >> \"<< name >>\"";
    assert_renders(Shell, &[(source, "cc -Dapp=3 -o dist/app.o src/a.c 'b c.tar.gz' \"app\"")]);
}

#[test]
fn a_value_never_completes_syntax() {
    for (script, value, expected) in
        [("@=1", "a", "'a'=1"), ("i@ x", "f", "i'f' x"), ("@ x", "a=b", "'a=b' x")]
    {
        assert_eq!(render_with(script, value.into()).unwrap(), expected);
    }
}

#[test]
fn a_place_that_cannot_be_made_safe_is_refused() {
    for (script, value, cause) in [
        ("echo $((@))", "x[$(no)]", "integer"),
        ("((\"@\" > 1))", "x", "integer"),
        ("a[@]=1", "x", "integer"),
        ("echo ${x:@}", "x", "integer"),
        ("echo ${@}", "x", "as the name"),
        ("echo \"${x:-'@'}\"", "x", "differently"),
        ("cat <<E@\nE", "x", "delimiter"),
        ("cat <<'EOF'\n@\nEOF", "a\nEOF\nno", "would end the here-document"),
        ("cat <<'EOF'\nE@F\nEOF", "O", "would end the here-document"),
        ("x=$(cat <<'EOF'\n@\nEOF\n)", "EOF)", "would end the here-document"),
        ("cat <<'EOF'\n@\nEOF", "Eé", "starts like the delimiter"),
        ("cat <<-'EOF'\n@\nEOF", "a\n\tb", "leading tabs"),
        ("cat <<EOF\n$(echo @)\nEOF", "a\nEOF", "across lines"),
        ("echo @", "a\0", "NUL"),
    ] {
        let message = render_with(script, value.into()).unwrap_err().message;
        assert!(message.contains(cause), "{script}: {message}");
    }
}

#[test]
fn appended_words_must_land_as_arguments() {
    for script in [
        "ls",
        "a && b -x\n",
        "a | b 'c' > log 2>&1",
        "A=1 b $(c; d)",
        "echo done",
        "cat <<E\nx\nE\nls",
    ] {
        assert!(check_shell_append(script), "{script}");
    }
    for script in [
        "",
        "cat <<E\nx\nE",
        "ls # why",
        "if a; then b; fi",
        "for a in b; do c; done > log",
        "case a in b) c;; esac",
        "a &",
        "a;",
        "a |",
        "a >",
        "a \\",
        "(a)",
        "{ a; }",
        "[[ a ]]",
        "A=1",
        "echo 'open",
    ] {
        assert!(!check_shell_append(script), "{script}");
    }
}
