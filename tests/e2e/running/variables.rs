//! Which value a name has.

use serde_json::json;

use crate::support::Project;

#[test]
fn one_name_set_at_every_level_follows_the_documented_order() {
    let kdl = r#"
        vars { x "file"; }
        task plain "echo << x >>"
        task own { vars { x "task"; }; run "echo << x >>"; }
        task given { arg x default="default"; run "echo << x >>"; }
        task caller { call own x="call"; }"#;
    let project = Project::new(kdl).env("x", "environment");
    project.run(&["plain", "own", "given"]).prints("file\ntask\ndefault\n");
    project.run(&["x=line", "plain", "own", "given"]).prints("line\nline\nline\n");
    project.run(&["x=line", "given", "argument", "caller"]).prints("argument\ncall\n");
    project.write("runner.local.kdl", r#"vars { x "local"; }"#);
    project.run(&["plain", "own"]).prints("local\ntask\n");
}

#[test]
fn derived_variables_follow_in_whatever_order_they_are_written() {
    let kdl = r#"
        vars { path "<< dir >>/app"; dir "out/<< mode >>"; mode "debug"; }
        env { APP "<< path >>"; }
        task a "echo << path >> $APP"
        task b { vars { mode "task"; }; run "echo << path >> $APP"; }
        task c { arg mode; run "echo << path >> $APP"; }"#;
    let project = Project::new(kdl);
    let expected = "out/debug/app out/debug/app\nout/task/app out/task/app\nout/x/app out/x/app\n";
    project.run(&["a", "b", "c", "x"]).prints(expected);
    project.run(&["mode=fast", "a"]).prints("out/fast/app out/fast/app\n");
}

#[test]
fn the_root_file_and_an_include_each_see_their_own_dir() {
    let root = r#"
        include "web"
        include "api"
        vars { dir "root"; shared "from-root"; }
        task show "echo << dir >>""#;
    let web = r#"
        vars { dir "web"; }
        task show "echo << dir >> << shared >>""#;
    let project = Project::new(root).file("web/runner.kdl", web);
    project.write("api/runner.kdl", r#"task show "echo << dir >>""#);
    project.run(&["web:show", "show", "api:show"]).prints("web from-root\nroot\nroot\n");
}

#[test]
fn an_override_takes_the_type_of_its_variable() {
    let kdl = r#"
        vars { flags "-a" "b c"; all "<< flags >>" "-z"; count 1; fast #false; }
        task list "printf '[%s]' << all >>"
        task sum "echo << count + 1 >> <% if fast %>fast<% else %>slow<% endif %>""#;
    let project = Project::new(kdl);
    project.run(&["list"]).prints("[-a][b c][-z]");
    project.run(&["flags=1 '2 3' $x", "list"]).prints("[1][2 3][$x][-z]");
    project.run(&["flags=", "list"]).prints("[-z]");
    project.run(&["count=41", "fast=false", "sum"]).prints("42 slow\n");
    project.run(&["fast=true", "sum"]).prints("2 fast\n");
}

#[test]
fn an_override_that_does_not_fit_is_refused_before_anything_runs() {
    let kdl = r#"
        vars { flags "-a" "-b"; fast #false; }
        task first "echo ran"
        task t { needs first; run "echo << flags >> << fast >>"; }"#;
    let project = Project::new(kdl);
    project.run(&["flags='open", "t"]).exits(2).stdout_is("").stderr_has("never closed");
    project.run(&["fast=maybe", "t"]).exits(2).stdout_is("").stderr_has("true or false");
    project.run(&["flag=1", "t"]).exits(2).stdout_is("").stderr_has("`flags`");
}

#[test]
fn built_in_names_describe_the_run_and_give_way_to_the_users() {
    let kdl = r#"
        task t "echo << root >> << invocation_dir >> << os >> << arch >> << task >> << attempt >>"
        task cpus "test << cpus >> -ge 1"
        task empty "echo [<< event >>] << events | length >> << changed | length >>"
        task own { vars { os "mine"; env "prod"; }; run "echo << os >> << env >>"; }"#;
    let project = Project::new(kdl).file("sub/keep", "");
    let (root, os, arch) = (project.root().display(), std::env::consts::OS, std::env::consts::ARCH);
    let expected = format!("{root} {root}/sub {os} {arch} t 1\n[] 0 0\nmine prod\n");
    project.run_in("sub", &["t", "cpus", "empty", "own"]).prints(&expected);
}

#[test]
fn filters_take_paths_apart() {
    let kdl = r#"
        vars { p "src/a.tar.gz"; }
        task t "echo << p | stem >> << p | parent >> << p | basename >> << p | ext | upper >>""#;
    Project::new(kdl).run(&["t"]).prints("a.tar src a.tar.gz GZ\n");
}

#[test]
fn an_unset_environment_variable_is_an_error_unless_it_has_a_default() {
    let kdl = r#"
        task strict "echo rm -r << env.BUILD >>/"
        task lenient "echo << env.BUILD | default('out') >>""#;
    let project = Project::new(kdl);
    project.run(&["strict"]).exits(2).stdout_is("").stderr_has("BUILD");
    project.run(&["lenient"]).prints("out\n");
}

#[test]
fn variables_can_name_each_other_thousands_deep() {
    let chain: String = (0..3000).map(|n| format!("v{n} \"<< v{} >>\"\n", n + 1)).collect();
    let kdl = format!("vars {{\n{chain}v3000 end\n}}\ntask t \"echo << v0 >>\"");
    Project::new(&kdl).run(&["t"]).prints("end\n");
}

#[test]
fn evaluate_shows_what_a_task_would_see() {
    let kdl = r#"
        include "web"
        vars { name "a b"; out "<< name >>.o"; list 1 2; rev sh="echo abc"; }"#;
    let project = Project::new(kdl).file("web/runner.kdl", r#"vars { name "web"; }"#);
    let all =
        "list     = 1 2\nname     = 'a b'\nout      = 'a b.o'\nrev      = abc\nweb:name = web\n";
    project.run(&["--evaluate"]).prints(all);
    project.run(&["name=x", "--evaluate", "out"]).prints("x.o\n");
    assert_eq!(project.run(&["--evaluate", "list", "--json"]).json(), json!(["1", "2"]));
    assert_eq!(project.run(&["--evaluate", "--json"]).json()["web:name"], "web");
    project.run(&["--evaluate", "nam"]).exits(2).stderr_has("`name`");
}
