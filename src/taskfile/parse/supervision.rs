//! The settings that watch over a run, a service's readiness and a remote Job.

use std::time::Duration;

use super::entry::Entry;
use super::node::Node;
use crate::diagnostic::Problem;
use crate::taskfile::*;
use crate::template::Template;

pub(super) const NAMES: [&str; 9] =
    ["timeout", "retry", "stop", "expect", "stuck", "require", "webhook", "notify", "worktree"];

const VERDICTS: [(&str, Verdict); 4] = [
    ("success", Verdict::Success),
    ("failed", Verdict::Failed),
    ("cancelled", Verdict::Cancelled),
    ("skipped", Verdict::Skipped),
];

pub(super) fn read(node: &Node<'_>, into: &mut Supervision, shell: &[String]) {
    match node.name() {
        "timeout" => into.timeout = timeout(node),
        "retry" => into.retry = retry(node),
        "stop" => into.stop = stop(node),
        "expect" => into.expect = duration(node),
        "stuck" => into.stuck = stuck(node),
        "require" => into.requirements.extend(requirement(node, shell)),
        "webhook" => {
            let on = verdicts(node).unwrap_or(vec![Verdict::Success, Verdict::Failed]);
            let address = node.required("a URL", "webhook \"https://example.com/hook\"");
            into.webhooks.extend(address.and_then(url).map(|url| Webhook { url, on }));
        }
        "notify" => {
            let on = verdicts(node).unwrap_or(vec![Verdict::Failed]);
            into.notify = if node.switch() { on } else { Vec::new() };
        }
        _ => {
            let head = Text { template: Template::plain("HEAD"), span: node.name_span() };
            into.worktree = Some(node.text("ref").unwrap_or(head)).filter(|_| node.switch());
        }
    }
}

pub(super) fn duration(node: &Node<'_>) -> Option<Duration> {
    node.required("a duration", &format!("{} \"30s\"", node.name()))?.duration()
}

fn verdicts(node: &Node<'_>) -> Option<Vec<Verdict>> {
    node.property("on")?.choices(&VERDICTS)
}

fn url(entry: Entry<'_>) -> Option<Text> {
    entry.checked_text(
        crate::outside::webhook::check_url,
        "a URL looks like \"https://example.com/path\"",
    )
}

fn timeout(node: &Node<'_>) -> Timeout {
    let limits = [node.value(), node.property("attempt"), node.property("idle")];
    if limits.iter().all(Option::is_none) {
        node.complain("`timeout` needs a duration", "for example: timeout \"5m\" idle=\"30s\"");
    }
    let [total, attempt, idle] = limits.map(|limit| limit?.duration());
    Timeout { total, attempt, idle }
}

fn retry(node: &Node<'_>) -> Option<Retry> {
    let delay = node.duration("delay").unwrap_or_default();
    let backoff = node.property("backoff").and_then(Entry::factor).unwrap_or(2.0);
    let max_delay = node.duration("max-delay");
    let on = node.property("on").and_then(retry_on);
    let matching = node.property("matching").and_then(Entry::regex);
    let times = node.required("a number of further attempts", "retry 2")?.count(0)?;
    Some(Retry { times, delay, backoff, max_delay, on, matching })
}

fn retry_on(entry: Entry<'_>) -> Option<Vec<RetryOn>> {
    let text = entry.string().filter(|text| text != "any")?;
    let filter = |word: &str| match (word, word.parse::<u8>()) {
        ("timeout", _) => Some(RetryOn::Timeout),
        (_, Ok(code @ 1..)) => Some(RetryOn::Code(code.into())),
        _ => entry.refuse(
            format!("cannot retry on `{word}`"),
            "write any, timeout, or exit codes such as \"1 75\"",
        ),
    };
    text.split(' ').map(filter).collect()
}

fn stop(node: &Node<'_>) -> Stop {
    let signal = node.property("signal").and_then(|entry| {
        let name = entry.string()?;
        let help = format!("the signals are {}", crate::sys::SIGNAL_NAMES.join(", "));
        crate::sys::signal_number(&name)
            .or_else(|| entry.refuse(format!("`{name}` is not a signal"), help))
    });
    Stop { signal, grace: node.duration("grace").unwrap_or(Stop::default().grace) }
}

fn stuck(node: &Node<'_>) -> Option<Stuck> {
    let nudge = node.string("nudge");
    let restarts = node.property("restarts").and_then(|restarts| restarts.count(0)).unwrap_or(0);
    Some(Stuck { after: duration(node)?, nudge, restarts })
}

/// The one property out of `names` that the node has.
fn exactly_one<'a>(node: &Node<'a>, names: &[&'static str]) -> Option<(&'static str, Entry<'a>)> {
    let given: Vec<_> =
        names.iter().filter_map(|name| Some((*name, node.property(name)?))).collect();
    if given.len() != 1 {
        let message = format!("`{}` takes exactly one check", node.name());
        node.complain(message, format!("give one of {}=", names.join("=, ")));
    }
    given.first().copied()
}

fn requirement(node: &Node<'_>, shell: &[String]) -> Option<Requirement> {
    let actions = [
        ("fail", Otherwise::Fail),
        ("skip", Otherwise::Skip),
        ("retry-later", Otherwise::RetryLater),
    ];
    let otherwise = node.property("else").and_then(|action| action.choice(&actions));
    let (message, delay) = (node.text("message"), node.duration("delay"));
    if delay.is_some() && otherwise != Some(Otherwise::RetryLater) {
        node.complain("`delay` has no effect here", "add else=retry-later, or remove the delay");
    }
    let check = match exactly_one(node, &["sh", "previous-success", "webhook"])? {
        ("sh", script) => Check::Shell(script.script(shell)?),
        ("webhook", address) => Check::Webhook(url(address)?),
        (_, wanted) => wanted.boolean()?.then_some(Check::PreviousSuccess)?,
    };
    Some(Requirement {
        check,
        otherwise: otherwise.unwrap_or(Otherwise::Fail),
        message,
        delay: delay.unwrap_or(Duration::from_secs(5)),
        span: node.span(),
    })
}

pub(super) fn ready(node: &Node<'_>, shell: &[String]) -> Option<Ready> {
    let timeout = node.duration("timeout").unwrap_or(Duration::from_secs(60));
    let probe = match exactly_one(node, &["output", "port", "http", "sh", "delay"])? {
        ("output", pattern) => Probe::Output(pattern.regex()?),
        ("port", port) => {
            let check = |text: &str| parse_port(text).map(drop).map_err(|problem| problem.message);
            Probe::Port(port.checked_text(check, "a port is a number from 1 to 65535")?)
        }
        ("http", address) => Probe::Http(url(address)?),
        ("sh", script) => Probe::Shell(script.script(shell)?),
        (_, delay) => Probe::Delay(delay.duration()?),
    };
    Some(Ready { probe, timeout, span: node.span() })
}

pub(crate) fn parse_port(text: &str) -> Result<u16, Problem> {
    let port = text.parse().ok().filter(|port| *port > 0);
    port.ok_or_else(|| Problem::new(format!("`{text}` is not a port")))
}

pub(super) fn cron(node: &Node<'_>) -> Option<Cron> {
    let modes = [
        ("finish", CronRetrigger::Finish),
        ("always", CronRetrigger::Always),
        ("success", CronRetrigger::Success),
        ("fail", CronRetrigger::Fail),
    ];
    let retrigger = node.property("retrigger").and_then(|mode| mode.choice(&modes));
    let catch_up = node.duration("catch-up");
    let zone = node.property("tz").and_then(|entry| {
        let name = entry.string()?;
        match crate::text::cron::zone(Some(&name)) {
            Ok(_) => Some(name),
            Err(message) => {
                entry.refuse(message, "name a zone such as \"Europe/Berlin\" or \"UTC\"")
            }
        }
    });
    let entry = node.required("a schedule", "cron \"0 3 * * *\"")?;
    let expression = entry.string()?;
    if let Err(message) = crate::text::cron::parse(&expression) {
        let help = "the fields are [second] minute hour day month weekday; @hourly, @daily and their kin work too";
        return entry.refuse(message, help);
    }
    Some(Cron { expression, zone, retrigger: retrigger.unwrap_or(CronRetrigger::Finish), catch_up })
}

pub(super) fn kubernetes(node: &Node<'_>) -> Kubernetes {
    let quantity = |name| {
        let check = crate::exec::kubernetes::check_quantity;
        node.property(name)?.checked_text(check, "for example: cpu=\"500m\" memory=\"2Gi\"")
    };
    let (image, pod) = (node.text("image"), node.text("pod"));
    if image.is_none() && pod.is_none() {
        node.complain(
            "`kubernetes` needs an image",
            "add image=\"alpine:3\", or a pod= file that names one",
        );
    }
    Kubernetes {
        image,
        namespace: node.text("namespace"),
        context: node.text("context"),
        cpu: quantity("cpu"),
        memory: quantity("memory"),
        pod,
        start_timeout: node.duration("start-timeout").unwrap_or(Duration::from_secs(300)),
        limit: node.property("limit").and_then(Entry::limit).unwrap_or(50),
    }
}
