//! A value is data, and shell syntax stays shell syntax.

use crate::support::Project;

const AWKWARD: [&str; 9] = [
    "",
    "two  words",
    "'; touch bad; '",
    "\"; touch bad; \"",
    "$(touch bad) `touch bad` $HOME",
    "<< root >> <% if %>",
    "* ~ \\ # é",
    "a\nEOF\ntouch bad",
    "a=b",
];

#[test]
fn a_value_arrives_unchanged_wherever_it_stands() {
    let kdl = r##"
        task inner { arg text; run "printf '[%s]' << text >>"; }
        task t {
            arg v
            vars { derived "<< v >>"; }
            env { V "<< v >>"; }
            run #"printf '[%s]' << v >> '<< v >>' "<< v >>" "$(printf %s << v >>)" "$V""#
            run "printf %s << derived >>" into=kept
            call inner text="<< kept >>"
            run """
                cat <<EOF
                [<< v >>]
                EOF
                """
        }"##;
    let project = Project::new(kdl);
    for value in AWKWARD {
        let expected = format!("[{value}]").repeat(7) + "\n";
        project.run(&["t", &format!("v={value}")]).prints(&expected);
        assert!(!project.exists("bad"), "{value:?}");
    }
}

#[test]
fn a_command_that_needs_no_shell_gets_the_same_words() {
    let kdl = r#"task t { arg words rest=#true; run "./show << words >>"; }"#;
    let project = Project::new(kdl).script("show", "#!/bin/sh\nprintf '[%s]' \"$@\"");
    let expected = AWKWARD.map(|value| format!("[{value}]")).concat();
    project.run(&[&["t", "--"][..], &AWKWARD].concat()).prints(&expected);
}

#[test]
fn raw_inserts_code_and_loops_repeat_it() {
    let kdl = r#"
        vars { pipe "| tr a-z A-Z"; names "a b" "c"; }
        task t "<% for name in names %>echo << name >> << pipe | raw >>; <% endfor %>""#;
    Project::new(kdl).run(&["t"]).prints("A B\nC\n");
}

#[test]
fn here_documents_shifts_and_braces_need_no_escaping() {
    let kdl = r#"
        task t {
            run """
                x=shell
                cat << EOF >> log
                {{ a }} ${x} {# b #}
                EOF
                cat <<'EOF' >> log
                $x
                EOF
                echo $((1 << 3)) >> log
                """
        }"#;
    let project = Project::new(kdl);
    project.run(&["t"]).succeeds();
    assert_eq!(project.lines("log"), ["{{ a }} shell {# b #}", "$x", "8"]);
}

#[test]
fn an_event_is_data_too() {
    let kdl = r#"task t { on "note:*"; run "printf '[%s]' << event >> \"$RUNNER_EVENT\""; }"#;
    let event = "note:$(touch bad) << root >>";
    Project::new(kdl).run(&["--trigger", event]).prints(&format!("[{event}][{event}]"));
}
