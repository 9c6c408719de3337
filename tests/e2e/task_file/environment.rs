//! What a task's commands get from files that were saved in other ways.

use crate::support::Project;

fn encodings(text: &str) -> [Vec<u8>; 5] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf_16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    [
        text.into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\n").into(),
        windows.into(),
        utf_16,
    ]
}

#[test]
fn no_stray_carriage_return_reaches_a_script_or_its_environment() {
    let kdl = "dotenv \".env\"\ntask a {\n    run \"\"\"\n        echo one\n        echo $A $B\n        \"\"\"\n}\n";
    for (kdl, dotenv) in encodings(kdl).into_iter().zip(encodings("A=é\nB=2\n")) {
        let project = Project::empty().file("runner.kdl", kdl).file(".env", dotenv);
        project.run(&["a"]).prints("one\né 2\n");
    }
}

#[test]
fn a_dotenv_file_is_read_as_people_write_it_and_a_bad_line_is_named() {
    let kdl = r##"dotenv ".env"; task a #"printf '[%s]' "$NAME" "$A" "$PW" "$KEY""#"##;
    let dotenv = "NAME=two words\nexport A=1\nPW='ab$cd'\nKEY=\"one\ntwo\"\n";
    let project = Project::new(kdl).file(".env", dotenv);
    project.run(&["a"]).prints("[two words][1][ab$cd][one\ntwo]");
    project.write(".env", "A=1\nnot a line\n");
    project.run(&["a"]).exits(2).stdout_is("").stderr_has(".env:2");
}

#[test]
fn check_reads_the_dotenv_files_of_the_project_and_of_every_task() {
    let project = Project::new(r#"dotenv "top.env"; task a; task b { dotenv "b.env" }"#);
    project.run(&["--check"]).succeeds();
    project.write("top.env", "A='open\n");
    project.write("b.env", b"A=1\nB=\xe9\n");
    project.run(&["--check"]).exits(2).stderr_has("top.env:1").stderr_has("cannot read b.env");
    assert_eq!(project.run(&["--check", "--json"]).json()["errors"].as_array().unwrap().len(), 2);
}
