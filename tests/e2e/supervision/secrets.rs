//! A secret reaches the command, and nothing that `runner` prints or stores.

use super::server::Server;
use crate::support::{Output, Project};

/// Each half is searched for, because quoting changes the middle.
const SECRET: &str = "hunter2's \"swordfish\"";
const HALVES: [&str; 2] = ["hunter2", "swordfish"];

#[track_caller]
fn hides(text: &str) {
    let text = text.to_lowercase();
    assert!(!HALVES.iter().any(|half| text.contains(half)), "a secret is shown in:\n{text}");
}

/// Runs with every report, and searches those, the output, history and all stored state.
#[track_caller]
fn run_hiding(project: &Project, args: &[&str]) -> Output {
    let reports = "-v --output prefix --events out/events --trace out/trace --junit out/junit";
    project.write("out/keep", "");
    let output = project.run(&[&reports.split(' ').collect::<Vec<_>>(), args].concat());
    hides(&output.to_string());
    hides(&project.sh("find out .runner -type f -exec cat {} +; find .runner").to_string());
    output
}

fn project(kdl: &str) -> Project {
    Project::new(kdl).env("REAL", SECRET).file("vault", SECRET)
}

#[test]
fn a_secret_from_any_source_is_masked_in_commands_output_and_state() {
    let given = format!("key={SECRET}");
    let sources = [
        (r#"vars { key "<< env.REAL >>" secret=#true; }"#, "--color=never"),
        (r#"vars { key sh="cat vault" secret=#true; }"#, "--color=never"),
        (r#"vars { key "" secret=#true; }; run "cat vault" into=key"#, "--color=never"),
        (r#"vars { key "" secret=#true; }"#, &given),
        ("arg key secret=#true", &given),
    ];
    for (declaration, word) in sources {
        let project = project(&format!(
            r#"task t {{
                {declaration}
                sources "runner.kdl"; outputs "made"; cache
                run "touch made; printf %s << key >> > got; echo \"is << key >>\"; echo << key >> >&2"
                run ": << key | upper >> << key | tojson >>"
                run "test ! -e fail"
            }}"#
        ));
        run_hiding(&project, &["t", word]).succeeds().stdout_has("is ***");
        assert_eq!(project.read("got"), SECRET);
        project.run(&["--logs", "t"]).stdout_has("is ***");
        project.write("fail", "");
        project.remove("made");
        for inspection in ["-n", "--why"] {
            hides(&project.run(&[inspection, "t", word]).succeeds().to_string());
        }
        run_hiding(&project, &["-B", "t", word]).exits(1);
    }
}

#[test]
fn a_secret_entry_of_env_is_masked_in_output() {
    let kdl = r#"
        env { KEY sh="cat vault" secret=#true; }
        task t "echo \"is $KEY\"; printf hunt; sleep 0.05; echo \"${KEY#hunt}\"""#;
    run_hiding(&project(kdl), &["t"]).succeeds().stdout_has("is ***");
}

#[test]
fn a_secret_is_masked_in_a_task_that_does_not_name_it() {
    let kdl = r#"
        vars { key "<< env.REAL >>" secret=#true; }
        task t "printenv REAL""#;
    run_hiding(&project(kdl), &["t"]).succeeds().stdout_has("***");
}

#[test]
fn a_secret_stays_masked_when_it_is_passed_on() {
    let kdl = r#"
        vars { key sh="cat vault" secret=#true; header "Bearer << key >>"; }
        task plain { arg text; sources "runner.kdl"; run "echo << text >>"; }
        task list { arg words rest=#true; run "echo << words >>"; }
        task items { each "<< key >>"; run "echo << item >>"; }
        task t { needs plain text="<< header >>"; call list words="<< key >>"; call items; }"#;
    run_hiding(&project(kdl), &["t"]).succeeds().stdout_has("Bearer ***");
}

#[test]
fn errors_mask_a_secret() {
    let kdl = r#"
        vars { key sh="cat vault" secret=#true; bad sh="echo << key >> >&2; false"; }
        task value "echo << bad >>"
        task folder { cwd "<< key >>"; run "true"; }
        task choice { arg a choices="x y"; run "true"; }
        task choose { call choice a="<< key >>"; }
        task filter "echo << key | int >>"
        task unmet { require sh="echo << key >> >&2; false" message="<< key >>"; run "true"; }
        task later { timeout "1s"; require sh="false" else=retry-later message="<< key >>"; }
        task program "<< key >>"
        task output { outputs "<< key >>"; run "true"; }
        task file { dotenv "<< key >>" required=#true; run "true"; }"#;
    let project = project(kdl);
    for task in "value folder choose filter unmet later program output file".split(' ') {
        assert_ne!(run_hiding(&project, &[task]).code, 0, "{task}");
    }
    hides(&project.run(&["--evaluate"]).exits(1).to_string());
}

#[test]
fn a_secret_written_in_the_task_file_is_not_quoted_from_it() {
    let kdl = r#"task t {
        vars { key "hunter2" secret=#true; }
        run "false << key >>"
        arg other default="swordfish" secret=#true
    }"#;
    let project = Project::new(kdl);
    run_hiding(&project, &["t"]).exits(1);
    for args in [&["--show", "t"][..], &["--list"], &["--list", "--json"], &["t", "--help"]] {
        hides(&project.run(args).succeeds().to_string());
    }
}

#[test]
fn evaluate_masks_a_secret_and_what_holds_it() {
    let kdl = r#"vars { header "Bearer << key >>"; key sh="cat vault" secret=#true; }"#;
    let project = project(kdl);
    project.run(&["--evaluate", "header"]).prints("Bearer ***\n");
    hides(&project.run(&["--evaluate", "--json"]).succeeds().stdout);
}

#[test]
fn webhooks_get_the_masked_record() {
    let server = Server::answering(&[200]);
    let kdl = r#"task t {
        arg key secret=#true
        require webhook="URL"
        webhook "URL"
        run "false << key >>"
    }"#;
    run_hiding(&project(&kdl.replace("URL", &server.url)), &["t", SECRET]).exits(1);
    assert_eq!(server.posts().len(), 2);
    hides(&format!("{:?}", server.posts()));
}

#[test]
fn a_changed_secret_reruns_the_task_and_is_not_told() {
    let kdl = r#"task t { arg key secret=#true; sources "runner.kdl"; run "echo ran"; }"#;
    let project = project(kdl);
    run_hiding(&project, &["t", HALVES[0]]).stdout_has("ran");
    run_hiding(&project, &["t", HALVES[0]]).stdout_lacks("ran");
    run_hiding(&project, &["t", HALVES[1]]).stdout_has("ran");
}

#[test]
fn environment_values_are_never_stored() {
    let kdl = r#"
        dotenv ".env"
        task t { env { COPY "<< env.REAL >>"; }; sources "runner.kdl"; env-inputs REAL; run "true"; }"#;
    run_hiding(&project(kdl).file(".env", "DOT=hunter2"), &["t"]).succeeds();
}

#[test]
fn a_variable_that_a_filter_makes_of_a_secret_is_secret_too() {
    let kdl = r#"
        vars { key sh="cat vault" secret=#true; loud "<< key | upper >>"; size "<< key | length >>"; }
        task t "echo << loud >> << size >>""#;
    run_hiding(&project(kdl), &["t"]).succeeds().stdout_has("*** 21");
}
