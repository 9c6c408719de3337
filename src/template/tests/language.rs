//! Scanning, names, evaluation and limits.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use Dialect::{Foreign, Shell, Text};

fn compile(source: &str) -> Template {
    Template::compile(source, Shell).unwrap()
}

#[test]
fn shell_syntax_stays_shell_syntax() {
    for source in [
        "cat <<EOF\nx\nEOF",
        "cat <<-EOF >> log\n\tx\n\tEOF",
        "cat <<'EOF' >> log\nx\nEOF",
        "cat <<< word >> log",
        "echo x >> log",
        "cat << EOF >> log\nx\nEOF",
        "cat << 'EOF' | sort >> log\nx\nEOF",
        "echo $((1 << 3)) >> log",
        "echo $(( x << 3 >> 1 ))",
        "(( x = y << 2 )) >> log",
        "echo {{ a }} {% b %} {# c #} ${d} $(e) <%= f %> <# g #>",
        "cat << x\n >> y",
    ] {
        assert_eq!(compile(source).literal(), Some(source));
        assert_eq!(compile(source).misspelt(&|_| true), []);
    }
}

#[test]
fn expressions_are_found_among_shell_syntax() {
    assert_renders(
        Shell,
        &[
            ("cat << EOF >> << name >>\n<< n >>\nEOF", "cat << EOF >> app\n3\nEOF"),
            ("cat << EOF > << name >>\nEOF", "cat << EOF > app\nEOF"),
            ("echo $((1 << << n >>)) >> log", "echo $((1 << 3)) >> log"),
            ("echo $(( $(wc << name >>) ))", "echo $(( $(wc app) ))"),
            ("cat <<< << name >>", "cat <<< app"),
            ("echo << ' >> %}}' >> {{ {% {#\n", "echo ' >> %}}' {{ {% {#\n"),
            ("<% raw %><< a >> <% if %><% endraw %> << n >>", "<< a >> <% if %> 3"),
        ],
    );
}

#[test]
fn a_raw_expression_is_never_a_shift_or_a_here_document() {
    assert_renders(
        Shell,
        &[
            (r#"echo $((1 << "<<" | raw >> << n | raw >>))"#, "echo $((1 << 3))"),
            ("echo $((1<< n | raw >>))", "echo $((13))"),
            ("<< name | raw >> x\nname", "app x\nname"),
        ],
    );
}

#[test]
fn a_missing_space_round_a_defined_variable_shows_the_right_spelling() {
    for wrong in ["<< name>>", "<<name>>", "<<name >>"] {
        let source = format!("echo {wrong} <<other>> << n >>");
        let errors = compile(&source).misspelt(&|name| name == "name");
        assert_eq!(errors.len(), 1);
        assert_eq!(&source[errors[0].range.clone()], wrong);
        assert_eq!(errors[0].help.as_deref(), Some("write `<< name >>`"));
    }
}

#[test]
fn a_line_of_tags_leaves_no_blank_line() {
    assert_renders(
        Text,
        &[
            ("a\n  <% for i in [1, 2] %>\n  << i >>\n  <% endfor %>\nb", "a\n  1\n  2\nb"),
            ("<% if yes %> <% if yes %>\na\n<% endif %><% endif %>", "a\n"),
            ("a <% if yes %>b<% endif %>\nc", "a b\nc"),
            ("a \n<%- if yes -%>\n b<% endif %>", "ab"),
        ],
    );
}

#[test]
fn names_are_the_free_variables() {
    for (source, expected) in [
        ("<< a >> << b.c | default(d, true) >> << a >>", "a b d"),
        ("<% for x in xs if x != y %><< x >><< loop.index >><% endfor %><< x >>", "xs y x"),
        ("<< range(n) >> << debug >> << namespace >> << dict(k=v) >>", "n debug namespace v"),
        ("<< rev[:7] >><% set a = a ~ b %><< a is not defined >>", "rev a b"),
        ("<% if c %><% set x = 1 %><% else %><% set x = 2 %><% endif %><< x >>", "c"),
        ("<% if c %><% set x = 1 %><% endif %><< x >><< größe >>", "c x größe"),
    ] {
        let template = compile(source);
        let names: Vec<_> = template.names().iter().map(|(_, at)| &source[at.clone()]).collect();
        assert_eq!(names.join(" "), expected);
    }
}

#[test]
fn only_a_variable_that_is_reached_is_missing() {
    let missing = Err(RenderError::Missing("lazy".into()));
    for source in ["<< lazy >>", "<< lazy | default(1) >>", "<% if lazy is defined %><% endif %>"] {
        assert_eq!(compile(source).render(&known()), missing);
    }
    assert_renders(Text, &[("<% if not yes %><< lazy >><% endif %><< n or lazy >>", "3")]);
}

#[test]
fn one_expression_keeps_its_type() {
    let evaluate = |source| Template::compile(source, Text).unwrap().evaluate(&known()).unwrap();
    assert_eq!(evaluate("<< files >>"), known()["files"]);
    assert_eq!(evaluate("<< files | map('stem') >>"), list(&["a", "b c.tar"]));
    assert_eq!(evaluate("<< n + 1 >>"), Value::Int(4));
    assert_eq!(evaluate("<< n >> "), "3 ".into());
    assert_eq!(compile("<< empty >>").evaluate_words(&known()), Ok(vec![]));
    assert_eq!(Template::plain("<< n >>").evaluate(&known()), Ok("<< n >>".into()));
}

#[test]
fn filters_and_undefined_attributes() {
    assert_renders(
        Text,
        &[
            ("<< files | parent >>|<< files | ext >>|<< files[0] | basename >>", "src .|c gz|a.c"),
            ("<< env.NOPE | default('x') >><% if env.NOPE %>y<% endif %><< 1 if not yes >>", "x"),
            (
                "<< yes >> << 'py' ~ version >> << none >><< env >>",
                r#"true py3.10 {"HOME":"/home/a b"}"#,
            ),
            ("<% filter upper %>a << files[0] >> << yes >><% endfilter %>", "A SRC/A.C TRUE"),
            (
                "<% set s = namespace(n=0) %><% for f in files %><% set s.n = s.n + 1 %><% endfor %><< s.n >>",
                "2",
            ),
        ],
    );
    for filter in ["", " | raw", " | tojson", " | upper", " | stem", ", 1"] {
        assert_refused(Shell, &[(&format!("<< env.NOPE{filter} >>"), "| default(")]);
    }
}

#[test]
fn every_listed_filter_and_test_exists() {
    for (names, test) in [(filters::FILTERS, "filter"), (filters::TESTS, "test")] {
        for name in names.split(' ') {
            assert_renders(Text, &[(&format!("<< '{name}' is {test} >>"), "true")]);
        }
    }
}

#[test]
fn only_raw_escapes_quoting() {
    let quoted = "'$(no); << name >>'";
    assert_renders(
        Shell,
        &[
            ("<< evil | raw >>", "$(no); << name >>"),
            ("<< files | map('raw') >>", "src/a.c b c.tar.gz"),
            ("<< evil | safe >>", quoted),
            ("<< evil | raw | trim >>", quoted),
            ("<% set x %><< evil >><% endset %><< x >>", quoted),
            ("<< spaced | tojson >>", r#"'"a b"'"#),
            ("<< '\"' | raw >><< evil >>\"", r#""\$(no); << name >>""#),
            ("<% if yes %>'<% endif %><< spaced >>'", "'a b'"),
        ],
    );
}

#[test]
fn another_interpreter_needs_tojson_or_raw() {
    assert_renders(Foreign, &[("f(<< spaced | tojson >>, << n | raw >>)", r#"f("a b", 3)"#)]);
    assert_refused(
        Foreign,
        &[
            ("<< name >>", "`<< name | tojson >>`"),
            ("<< name ~ n | tojson >>", "no POSIX shell"),
            ("<< name | tojson | trim >>", "no POSIX shell"),
        ],
    );
}

#[test]
fn the_dialect_follows_the_shebang_or_the_shell() {
    for (script, shell, dialect) in [
        ("ls", "sh", Shell),
        ("ls", "/usr/bin/python3", Foreign),
        ("#!/bin/bash -e\nls", "node", Shell),
        ("#!/usr/bin/env -S -u X A=/b bash -e\nls", "node", Shell),
        ("#! /usr/bin/env fish\nls", "sh", Foreign),
    ] {
        assert_eq!(Dialect::of_script(script, &[shell.to_owned()]), dialect, "{script}");
    }
}

#[test]
fn mistakes_are_named() {
    assert_refused(
        Shell,
        &[
            ("<< name | uper >>", "did you mean `upper`"),
            ("<< name is defind >>", "did you mean `defined`"),
            ("<< rang(3) >>", "did you mean `range`"),
            ("<% fro x in y %>", "did you mean `for`"),
            ("<% if yes %>", "add `<% endif %>`"),
            ("<% if yes", "no `%>`"),
            ("<% endfor %>", "no open block"),
            ("<< n + >>", "syntax error"),
            ("<< 'a >>", "never closed"),
            ("<< >>", "no expression"),
            ("<% filter upper %><< evil >><% endfilter %>", "values into code"),
            ("<< '\\u0000' >>", "NUL"),
        ],
    );
    assert_eq!(Template::compile("<< a | x1 >> << b | x2 >>", Text).unwrap_err().len(), 2);
}

#[test]
fn nesting_is_limited_by_every_route() {
    for step in ["(", "[", "-", "not ", "1 + ", "n.", "n if n else ", "n | ", "n[0]", "n ~ "] {
        assert_refused(Text, &[(&format!("<< {}n >>", step.repeat(20_000)), "limit of 64")]);
    }
    let nested =
        "<% set s = namespace(x=1) %><% for i in range(999) %><% set s.x = [s.x] %><% endfor %>";
    assert_refused(
        Text,
        &[
            (&"<% if n %>".repeat(999), "limit of 64"),
            (&format!("<% if n %>{}<% endif %>", "<% elif n %>".repeat(999)), "limit of 64"),
            (nested, "limit of 64"),
        ],
    );
    let (open, close) = ("<% if n %>".repeat(4), "<% endif %>".repeat(4));
    let deepest = format!("{open}<< {}n{} >>{close}", "(".repeat(60), ")".repeat(60));
    let wide = format!("<< [{}] | length >>", "-1, ".repeat(999));
    assert_renders(Text, &[(&deepest, "3"), (&wide, "999")]);
}

#[test]
fn size_and_work_are_limited() {
    let doubled = |step: &str| format!("<% set a = 'xx' %>{}<< a ~ '' >>", step.repeat(60));
    assert_refused(
        Text,
        &[
            ("<< 'x' * 99999999 >>", "16 MiB"),
            ("<< 'x' * 17000000 >>", "16 MiB"),
            (&doubled("<% set a = a ~ a %>"), "16 MiB"),
            (&doubled("<% set a = [a, a] %>"), "16 MiB"),
            ("<< range(9999999999) >>", "too many"),
            (
                "<% for i in range(9999) %><% for j in range(9999) %><% endfor %><% endfor %>",
                "limit",
            ),
        ],
    );
    let big = [("a".to_owned(), "x".repeat(9 << 20).into())].into();
    assert!(try_render("<< a >><< a >>", Text, &big).unwrap_err().message.contains("16 MiB"));
}

#[test]
fn templates_and_values_survive_storage() {
    let stored = (compile("<< a >>"), compile("<< a | upper >>"), known());
    let bytes = postcard::to_stdvec(&stored).unwrap();
    assert_eq!(postcard::from_bytes::<(Template, Template, Known)>(&bytes).unwrap(), stored);
    let json = serde_json::json!({"a": [1, 1.5, null, true, "x", u64::MAX]});
    assert_eq!(Value::from_json(&json).to_json(), json);
}

const FRAGMENTS: &str = "<< ¦ >>¦<<¦<% ¦ %>¦-%>¦<%-¦<< name >>¦<< empty >>¦<< n >>¦<% if n %>¦\
    <% endif %>¦<% raw %>¦<% endraw %>¦set ¦for ¦ in ¦name¦=¦|¦é¦\n¦ ¦'¦\"¦`¦\\¦$¦(¦)¦{¦}¦[¦]¦#¦;¦case ";

proptest! {
    #![proptest_config(Config {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_source_renders_or_has_an_error_inside_it(
        parts in prop::collection::vec(prop::sample::select(Vec::from_iter(FRAGMENTS.split('¦'))), 0..14)
    ) {
        let source = parts.concat();
        let errors = match Template::compile(&source, Shell).map(|t| t.render(&known())) {
            Err(errors) => errors,
            Ok(Err(RenderError::Failed(error))) => vec![error],
            Ok(_) => Vec::new(),
        };
        prop_assert!(errors.into_iter().all(|error| source.get(error.range).is_some()));
    }
}
