//! A `task`, `service`, `pipeline` or `phase` node and the settings in its block.

use super::entry::Entry;
use super::node::Node;
use super::{ParsedTask, defined_twice, names, report_repeats, steps, supervision, surroundings};
use crate::diagnostic::{Problem, Spanned};
use crate::graph::TaskId;
use crate::taskfile::*;
use crate::template::Value;

const SURROUNDINGS: [&str; 5] = ["vars", "env", "dotenv", "shell", "cwd"];
const ANY_KIND: [&str; 12] = [
    "needs",
    "on",
    "cancel-on",
    "arg",
    "confirm",
    "os",
    "history",
    "debounce",
    "cooldown",
    "loop-detection",
    "watch",
    "concurrency",
];
const PARTICULAR: [&str; 12] = [
    "each",
    "interactive",
    "lock",
    "sources",
    "outputs",
    "env-inputs",
    "cache",
    "cron",
    "kubernetes",
    "ready",
    "autostop",
    "phase",
];
const SINGLE: [&str; 21] = [
    "shell",
    "cwd",
    "confirm",
    "history",
    "debounce",
    "cooldown",
    "loop-detection",
    "concurrency",
    "each",
    "interactive",
    "cache",
    "cron",
    "kubernetes",
    "ready",
    "timeout",
    "retry",
    "stop",
    "expect",
    "stuck",
    "notify",
    "worktree",
];
const PROPERTIES: [&str; 4] = ["desc", "group", "alias", "private"];

fn all_settings() -> impl Iterator<Item = &'static str> {
    let lists: [&[&str]; 5] =
        [&steps::NAMES, &ANY_KIND, &SURROUNDINGS, &supervision::NAMES, &PARTICULAR];
    lists.into_iter().flatten().copied()
}

pub(super) fn is_setting(name: &str) -> bool {
    all_settings().any(|known| known == name)
}

/// Why `name` cannot stand in this kind of task, if it cannot.
fn misplaced(name: &str, kind: Kind) -> Option<&'static str> {
    match (kind, name) {
        (Kind::Service, "ready" | "autostop") | (Kind::Pipeline, "phase") => None,
        (_, "ready" | "autostop") => Some("it belongs to a `service`"),
        (_, "phase") => Some("it belongs to a `pipeline`"),
        (
            Kind::Service,
            "each" | "lock" | "outputs" | "env-inputs" | "cache" | "kubernetes" | "concurrency",
        ) => Some("move it to a task that the service needs"),
        (
            Kind::Pipeline,
            "run" | "call" | "emit" | "strategy" | "stuck" | "interactive" | "kubernetes",
        ) => Some("put it inside a `phase`"),
        (
            Kind::Pipeline | Kind::Phase { .. },
            "each" | "sources" | "outputs" | "env-inputs" | "cache",
        ) => Some("move it to a task, and `call` that from a phase"),
        (Kind::Phase { .. }, "confirm") => None,
        (Kind::Phase { .. }, _) if name == "cron" || ANY_KIND.contains(&name) => {
            Some("put it on the pipeline")
        }
        _ => None,
    }
}

pub(super) fn read(node: &Node<'_>, kind: Kind, shell: &[String]) -> Option<ParsedTask> {
    let name =
        node.required("a name", &format!("{} build \"make\"", node.name())).and_then(task_name);
    let aliases = node.property("alias").and_then(Entry::fixed).map_or(Vec::new(), |written| {
        let alias = |word: &str| Spanned { value: word.to_owned(), span: written.span };
        written.value.split_whitespace().map(alias).collect()
    });
    let mut task = Task {
        kind,
        span: node.span(),
        name_span: name.as_ref().map_or(node.name_span(), |name| name.span),
        scope: node.reading.scope,
        description: node.string("desc").or_else(|| node.comment()),
        group: node.string("group"),
        private: node.flag("private").unwrap_or(false),
        aliases,
        ..Task::default()
    };
    let phases = body(node, &mut task, shell);
    task.name = name?.value;
    Some(ParsedTask { task, phases })
}

fn task_name(entry: Entry<'_>) -> Option<Spanned<String>> {
    let name = entry.fixed()?;
    if name.value.starts_with('-') || name.value.contains(['*', '=']) {
        let message = format!("`{}` could not be named on a command line", name.value);
        return entry
            .refuse(message, "a task's name holds no `*` or `=`, and does not start with `-`");
    }
    Some(name)
}

/// Returns a pipeline's phases.
fn body(node: &Node<'_>, task: &mut Task, outer_shell: &[String]) -> Vec<Task> {
    let children = node.children();
    report_repeats(&children, &SINGLE);
    task.setting.shell = surroundings::shell_among(&children).or(task.setting.shell.take());
    let shell = &task.setting.shell.clone().unwrap_or_else(|| outer_shell.to_vec());
    if task.kind != Kind::Pipeline {
        let command = node.value().and_then(|command| command.script(shell));
        task.steps.extend(command.map(|text| Step::Run(steps::plain(text))));
    }
    for child in &children {
        let name = child.name();
        if let Some(help) = misplaced(name, task.kind) {
            let problem = Problem::new(format!("a {} takes no `{name}`", task.kind.name()));
            child.reject(problem.at(child.name_span(), "not here").help(help));
        } else if steps::NAMES.contains(&name) {
            steps::read(child, task, shell);
        } else if supervision::NAMES.contains(&name) {
            supervision::read(child, &mut task.supervision, shell);
        } else if name != "phase" && !surroundings::read(child, &mut task.setting, shell) {
            setting(child, task, shell);
        }
    }
    let mut phases: Vec<Task> = Vec::new();
    if task.kind == Kind::Pipeline {
        for child in children.iter().filter(|child| child.name() == "phase") {
            phases.extend(phase(child, task, &phases, shell));
        }
    }
    check_whole(node, task, &children);
    phases
}

/// A phase is a task of its own that starts out with its pipeline's surroundings.
fn phase(node: &Node<'_>, pipeline: &mut Task, earlier: &[Task], shell: &[String]) -> Option<Task> {
    let name = node.required("a name", "phase build { run \"make\" }").and_then(Entry::fixed);
    let mut phase = Task {
        kind: Kind::Phase { recoverable: node.flag("recoverable").unwrap_or(true) },
        span: node.span(),
        scope: pipeline.scope,
        args: pipeline.args.clone(),
        cwd: pipeline.cwd.clone(),
        history: pipeline.history,
        ..Task::default()
    };
    phase.supervision.stop = pipeline.supervision.stop;
    phase.supervision.timeout.idle = pipeline.supervision.timeout.idle;
    body(node, &mut phase, shell);
    let own = std::mem::replace(&mut phase.setting, pipeline.setting.clone());
    phase.setting.vars.extend(own.vars);
    phase.setting.env.extend(own.env);
    phase.setting.dotenv.extend(own.dotenv);
    phase.setting.shell = own.shell.or(phase.setting.shell);
    let name = name?;
    if let Some(first) = earlier.iter().find(|other| other.phase.as_ref() == Some(&name.value)) {
        node.reading.report(defined_twice(&name.value, first.name_span, name.span));
    }
    (phase.phase, phase.name_span) = (Some(name.value.clone()), name.span);
    // Counted from the pipeline until the loader knows where that lands.
    let task = TaskId(earlier.len() as u32 + 1);
    pipeline.steps.push(Step::Phase(Reference { task, name, arguments: Vec::new() }));
    Some(phase)
}

fn setting(node: &Node<'_>, task: &mut Task, shell: &[String]) {
    let events = || names(node, "an event", &format!("{} \"command_success:build\"", node.name()));
    let words = |what, example| names(node, what, example).into_iter().map(|name| name.value);
    match node.name() {
        "needs" => {
            task.needs.extend(steps::references(node, names(node, "a task's name", "needs build")))
        }
        "on" => task.on.extend(events()),
        "cancel-on" => task.cancel_on.extend(events()),
        "arg" => task.args.extend(arg(node, &task.args)),
        "each" => task.each = each(node),
        "cwd" => task.cwd = node.required("a folder", "cwd \"web\"").and_then(Entry::text),
        "interactive" => task.interactive = node.switch(),
        "confirm" => {
            task.confirm = node.required("a question", "confirm \"Deploy?\"").and_then(Entry::text)
        }
        "os" => {
            let systems = node.at_least_one("a system", "os linux macos").into_iter();
            let known = [("linux", "linux"), ("macos", "macos"), ("windows", "windows")];
            task.os.extend(systems.filter_map(|system| system.choice(&known)).map(String::from));
        }
        "history" => {
            task.history.output = node.flag("output").unwrap_or(false);
            task.history.keep =
                node.value().and_then(|keep| keep.count(0)).unwrap_or(task.history.keep);
        }
        "concurrency" => {
            let policies = [
                ("restart", Retrigger::Restart),
                ("ignore", Retrigger::Ignore),
                ("wait", Retrigger::Wait),
            ];
            let retrigger = node.property("retrigger").and_then(|policy| policy.choice(&policies));
            let limit = node.value().and_then(Entry::limit).unwrap_or(1);
            task.concurrency =
                Concurrency { limit, retrigger: retrigger.unwrap_or(Retrigger::Restart) };
        }
        "debounce" => task.debounce = supervision::duration(node),
        "cooldown" => {
            let from = node
                .property("from")
                .and_then(|from| from.choice(&[("start", false), ("completion", true)]));
            let from_completion = from.unwrap_or(false);
            task.cooldown =
                supervision::duration(node).map(|length| Cooldown { length, from_completion });
        }
        "loop-detection" => task.exempt_from_loop_detection = !node.switch(),
        "lock" => task.locks.extend(words("a name", "lock database")),
        "sources" => task.files.sources.extend(globs(node)),
        "outputs" => task.files.outputs.extend(globs(node)),
        "watch" => task.files.watch.extend(globs(node)),
        "env-inputs" => {
            task.files.env_inputs.extend(words("a variable's name", "env-inputs CC CFLAGS"))
        }
        "cache" => task.files.cache = node.switch(),
        "ready" => task.ready = supervision::ready(node, shell),
        "autostop" => task.autostop = node.switch(),
        "cron" => task.cron = supervision::cron(node),
        "kubernetes" => task.kubernetes = Some(Box::new(supervision::kubernetes(node))),
        name => node.reject(unknown_setting(node, name, task.kind)),
    }
}

fn unknown_setting(node: &Node<'_>, name: &str, kind: Kind) -> Problem {
    let problem = Problem::new(format!("a {} has no setting `{name}`", kind.name()))
        .at(node.name_span(), "unknown");
    match name {
        _ if PROPERTIES.contains(&name) => {
            problem.help(format!("it is a property: {} NAME {name}=…", kind.name()))
        }
        // What other runners call them.
        "deps" | "depends" | "depends-on" | "dependencies" => problem.help("did you mean `needs`?"),
        "cmd" | "cmds" | "command" | "script" => problem.help("did you mean `run`?"),
        "dir" => problem.help("did you mean `cwd`?"),
        "inputs" => problem.help("did you mean `sources`?"),
        "generates" => problem.help("did you mean `outputs`?"),
        _ => problem
            .help(format!("a command goes in a step: run \"{name} …\""))
            .suggest(name, all_settings()),
    }
}

fn glob(entry: Entry<'_>) -> Option<Text> {
    entry.checked_text(
        crate::files::check_pattern,
        "a glob looks like \"src/**/*.c\"; `!` in front excludes",
    )
}

fn globs(node: &Node<'_>) -> Vec<Text> {
    let example = format!("{} \"src/**/*.c\"", node.name());
    node.at_least_one("a glob", &example).into_iter().filter_map(glob).collect()
}

fn each(node: &Node<'_>) -> Option<Each> {
    match node.property("files") {
        // Further values are further globs, so that some can exclude.
        Some(first) => {
            Some(Each::Files([first].into_iter().chain(node.values()).filter_map(glob).collect()))
        }
        None => {
            let values = node.at_least_one("values, or files=", "each linux macos");
            Some(Each::Values(values.into_iter().filter_map(Entry::text).collect()))
        }
    }
}

fn arg(node: &Node<'_>, earlier: &[Arg]) -> Option<Arg> {
    let default = node.property("default");
    let choices = node.string("choices").unwrap_or_default();
    let description = node.string("desc").or_else(|| node.comment());
    let secret = node.flag("secret").unwrap_or(false);
    let kind = match (node.flag("rest"), node.flag("flag")) {
        (Some(true), Some(true)) => {
            node.complain("an argument cannot be both `rest` and `flag`", "remove one of them");
            ArgKind::Rest
        }
        (Some(true), _) => ArgKind::Rest,
        (_, Some(true)) => ArgKind::Flag,
        _ => ArgKind::Single,
    };
    let Spanned { value: name, span } =
        node.required("a name", "arg mode default=debug")?.fixed()?;
    let variable = name.replace('-', "_");
    surroundings::check_identifier(node, &variable, span);
    if let Some(first) = earlier.iter().find(|other| other.variable == variable) {
        node.reading.report(defined_twice(&name, first.span, span));
    }
    if kind != ArgKind::Flag && earlier.iter().any(|other| other.kind == ArgKind::Rest) {
        node.complain(
            format!("`{name}` follows a `rest` argument"),
            "put the `rest` argument last",
        );
    }
    let choices = choices.split_whitespace().map(String::from).collect();
    let mut arg = Arg { name, variable, kind, default: None, choices, description, secret, span };
    if let Some(entry) = default {
        arg.default = match kind {
            ArgKind::Flag => entry.boolean().map(|on| Definition::Constant(Value::Bool(on))),
            _ => entry.text().map(Definition::One),
        };
        let literal =
            arg.default.iter().flat_map(Definition::texts).find_map(|text| text.template.literal());
        if let Some(Err(problem)) =
            literal.filter(|_| kind == ArgKind::Single).map(|text| arg.accept(text.into()))
        {
            node.reading.report(problem.at(entry.span(), "the default"));
        }
    }
    Some(arg)
}

/// Settings that make no sense together.
fn check_whole(node: &Node<'_>, task: &Task, children: &[Node<'_>]) {
    let complain = |setting: &str, message: &str, help: &str| {
        children
            .iter()
            .find(|child| child.name() == setting)
            .unwrap_or(node)
            .complain(message, help);
    };
    if task.is_service() && !matches!(task.steps.last(), Some(Step::Run(Script { into: None, .. })))
    {
        complain(
            "",
            "a service's last step is the `run` that stays up",
            "end it with: run \"server\"",
        );
    }
    if task.kind == Kind::Pipeline && !children.iter().any(|child| child.name() == "phase") {
        complain("", "a pipeline needs a phase", "add one: phase build { run \"make\" }");
    }
    let has = |setting: &str| children.iter().any(|child| child.name() == setting);
    for (setting, is_set) in [("cache", task.files.cache), ("env-inputs", has("env-inputs"))] {
        if is_set && !has("sources") {
            complain(
                setting,
                &format!("`{setting}` has no effect without `sources`"),
                "add the task's `sources`",
            );
        }
    }
    let watches_output = [
        ("timeout", "`idle`", task.supervision.timeout.idle.is_some()),
        ("stuck", "`stuck`", task.supervision.stuck.is_some()),
        ("history", "`output`", task.history.output),
    ];
    let only_calls = task.kind == Kind::Task && task.scripts().next().is_none();
    for (setting, what, _) in
        watches_output.into_iter().filter(|(.., is_set)| *is_set && only_calls)
    {
        let help = "it covers a task's own commands: put it on the task that runs them";
        complain(setting, &format!("{what} has no effect in a task with no command"), help);
    }
    let nudges = task.supervision.stuck.as_ref().is_some_and(|stuck| stuck.nudge.is_some());
    for (what, is_set) in [
        ("`interactive`", task.interactive),
        ("a `nudge`", nudges),
        ("`worktree`", has("worktree")),
    ] {
        if is_set && task.kubernetes.is_some() {
            complain(
                "kubernetes",
                &format!("{what} does not reach a Kubernetes Job"),
                "remove one of the two",
            );
        }
    }
    if task.interactive && nudges {
        complain(
            "stuck",
            "an `interactive` task reads the terminal, not a `nudge`",
            "remove one of the two",
        );
    }
    if task.supervision.worktree.is_some()
        && !task.is_service()
        && (has("sources") || has("outputs"))
    {
        let help =
            "the task reads and writes a temporary checkout, so remove `sources` and `outputs`";
        complain("worktree", "a task in a `worktree` cannot be up to date", help);
    }
}
