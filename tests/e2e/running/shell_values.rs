//! `sh=` values: when they run, how often and where.

use crate::support::Project;

#[test]
fn an_unused_sh_variable_never_runs() {
    let kdl = r#"
        vars { costly sh="touch ran"; derived "<< costly >>"; off #false; plain "x"; }
        task t "echo << plain >> <% if off %><< derived >><% endif %>"
        task user "echo << derived >>""#;
    let project = Project::new(kdl);
    let overridden = ["costly=given", "user"];
    for args in [&["t"][..], &["--list"], &["--check"], &["--evaluate", "plain"], &overridden] {
        project.run(args).succeeds();
        assert!(!project.exists("ran"), "{args:?}");
    }
    project.run(&["user"]).succeeds();
    assert!(project.exists("ran"));
}

#[test]
fn a_files_value_runs_once_in_a_wave_however_many_use_it() {
    let kdl = r#"
        vars { rev sh="echo . >> count; echo abc"; }
        env { REV "<< rev >>"; }
        task many { each 1 2 3 4; run "test << rev >> = abc"; }
        task elsewhere { cwd "sub"; env { OTHER 1; }; run "test $REV = abc"; }
        task all { needs many elsewhere; call elsewhere; }"#;
    let project = Project::new(kdl).file("sub/keep", "");
    project.run(&["-j4", "all", "elsewhere"]).succeeds();
    assert_eq!(project.lines("count").len(), 1);
    project.run(&["all"]).succeeds();
    assert_eq!(project.lines("count").len(), 2);
}

#[test]
fn a_tasks_value_runs_once_for_each_folder_and_environment() {
    let task = |name: &str, setting: &str| {
        let value = r#"vars { v sh="echo . >> << root >>/count; echo $(cat name)$MODE"; }"#;
        format!("task {name} {{ {value}; {setting}; run \"echo << v >>\"; }}\n")
    };
    let tasks =
        [("a", "history 1"), ("b", "history 2"), ("c", "cwd sub"), ("d", "env { MODE x; }")];
    let project = Project::new(&tasks.map(|(name, setting)| task(name, setting)).concat());
    project.write("name", "top");
    project.write("sub/name", "sub");
    project.run(&["a", "b", "c", "d"]).prints("top\ntop\nsub\ntopx\n");
    assert_eq!(project.lines("count").len(), 3);
}

#[test]
fn a_value_is_worked_out_after_the_needs_of_the_task_that_uses_it() {
    let kdl = r#"
        vars { version sh="cat version"; }
        task bump "echo 2 > version"
        task t { needs bump; run "echo << version >>"; }"#;
    Project::new(kdl).run(&["t"]).prints("2\n");
}

#[test]
fn a_value_runs_with_dotenv_and_the_entries_that_need_no_sh() {
    let kdl = r#"
        dotenv ".env"
        vars { seen sh="echo $DOT $PLAIN ${SLOW-unset}"; }
        env { SLOW sh="echo slow-$PLAIN"; PLAIN "plain"; }
        task t "echo << seen >> $SLOW""#;
    Project::new(kdl).file(".env", "DOT=dot").run(&["t"]).prints("dot plain unset slow-plain\n");
}

#[test]
fn a_value_may_use_another_and_its_output_stays_data() {
    let kdl = r#"
        vars { first sh="cat text"; second sh="printf '%s!' << first >>"; }
        task t "printf '[%s]' << second >>""#;
    let project = Project::new(kdl).file("text", "$(touch bad); << root >>\n");
    project.run(&["t"]).prints("[$(touch bad); << root >>!]");
}

#[test]
fn a_failed_value_fails_its_task_with_the_commands_own_words() {
    let kdl = r#"
        vars { rev sh="echo no repo$(echo sitory) >&2; exit 9"; }
        task t "echo << rev >>""#;
    let project = Project::new(kdl);
    for args in [&["t"][..], &["-n", "t"], &["--evaluate", "rev"]] {
        project.run(args).exits(1).stdout_is("").stderr_has("no repository").stderr_has("code 9");
    }
}

#[test]
fn a_timeout_ends_a_value_that_hangs() {
    let kdl = r#"
        vars { slow sh="sleep 600"; }
        task t { timeout "50ms"; run "echo << slow >>"; }"#;
    Project::new(kdl).run(&["t"]).exits(124).stdout_is("");
}
