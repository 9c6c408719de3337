//! Webhooks and notifications. They hold up the wave's end, but no other run.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use super::Core;
use super::state::{Job, blocking};
use crate::notice::{Level, Notice, RunId, WaveId};
use crate::outside::{notify, webhook};
use crate::record::{RunRecord, RunState};
use crate::resolve::{Frame, Stall};
use crate::store::history::record_json;
use crate::taskfile::{Task, Verdict};
use crate::text::duration::human;

const WORTH_MENTIONING: Duration = Duration::from_millis(500);

pub(super) struct Delivery {
    wave: WaveId,
    task: Arc<Task>,
    frame: Frame,
    record: RunRecord,
    verdict: Verdict,
    is_in_history: bool,
}

#[derive(Default)]
pub(super) struct Deliveries {
    begun: u64,
    under_way: BTreeMap<u64, UnderWay>,
}

struct UnderWay {
    wave: WaveId,
    record: RunRecord,
    /// How many runs history keeps, if it keeps this one.
    keep: Option<u32>,
    /// The webhooks' hosts and ports, with secrets masked.
    addresses: BTreeSet<String>,
    is_to_be_mentioned: bool,
    _jobs: [Job; 2],
}

impl Core {
    pub(super) fn start_deliveries(&mut self, id: RunId) {
        let keeps_history = self.setup.keeps_history;
        let Some((run, wave)) = self.run_and_wave(id) else { return };
        let verdict = match run.record.state {
            RunState::Success | RunState::UpToDate => Verdict::Success,
            RunState::Failed => Verdict::Failed,
            RunState::Skipped => Verdict::Skipped,
            _ if run.has_started => Verdict::Cancelled,
            _ => return,
        };
        let supervision = &run.task().supervision;
        let is_wanted = supervision.notify.contains(&verdict)
            || supervision.webhooks.iter().any(|it| it.on.contains(&verdict));
        // The whole of an `each` speaks for its parts.
        if is_wanted && !wave.is_dry() && run.instance.item.is_none() {
            wave.deliveries += 1;
            let (task, frame, record) = (run.task().clone(), run.frame.clone(), run.record.clone());
            let is_in_history = keeps_history && !run.is_part;
            let delivery = Delivery { wave: run.wave, task, frame, record, verdict, is_in_history };
            self.deliver(delivery);
        }
    }

    pub(super) fn deliver(&mut self, mut delivery: Delivery) {
        let (id, task, verdict) = (delivery.wave, delivery.task.clone(), delivery.verdict);
        let Some(wave) = self.waves.get_mut(&id) else { return };
        let mut urls = Vec::new();
        for hook in task.supervision.webhooks.iter().filter(|hook| hook.on.contains(&verdict)) {
            match wave.resolver.text(&mut delivery.frame, &hook.url) {
                Err(Stall::Shell(call, span)) => {
                    wave.parked_deliveries.push(delivery);
                    return self.run_shell(id, call, span);
                }
                url => urls.push(url.map_err(|stall| stall.into_problem().message)),
            }
        }
        let addresses = urls.iter().flatten().filter_map(|url| webhook::address(url));
        let addresses = addresses.map(|it| wave.resolver.secrets.mask(&it).into_owned()).collect();
        let Delivery { record, is_in_history, .. } = delivery;
        let (body, keep) = (record_json(&record), task.history.keep);
        let title = format!("{}: {}", record.label, record.state);
        let text =
            record.reason.clone().unwrap_or_else(|| format!("took {}", human(record.duration)));
        let work = move || {
            if task.supervision.notify.contains(&verdict)
                && !notify::send(&title, &text)
                && io::stderr().is_terminal()
            {
                let _ = io::stderr().write_all(b"\x07");
            }
            urls.into_iter()
                .filter_map(|url| url.and_then(|url| webhook::deliver(&url, &body)).err())
                .collect::<Vec<_>>()
        };
        let number = self.deliveries.begun;
        self.deliveries.begun += 1;
        let sent = self.background.spawn(blocking(work), move |core, errors| {
            core.end_delivery(number, errors.unwrap_or_else(|| vec!["it was cut short".into()]));
        });
        let timer = self.background.spawn(tokio::time::sleep(WORTH_MENTIONING), move |core, ()| {
            core.deliveries.under_way.entry(number).and_modify(|it| it.is_to_be_mentioned = true);
        });
        let under_way = UnderWay {
            wave: id,
            record,
            keep: is_in_history.then_some(keep),
            addresses,
            is_to_be_mentioned: false,
            _jobs: [sent, timer],
        };
        self.deliveries.under_way.insert(number, under_way);
    }

    /// Says what is being waited for, once nothing else shows.
    pub(super) fn mention_slow_deliveries(&mut self) {
        if self.deliveries.under_way.is_empty() || !self.engine.is_idle() {
            return;
        }
        let mut awaited = BTreeSet::new();
        for delivery in self.deliveries.under_way.values_mut() {
            if std::mem::take(&mut delivery.is_to_be_mentioned) {
                awaited.extend(delivery.addresses.iter().cloned());
            }
        }
        for address in awaited {
            let text = format!("waiting for the webhook at {address}; Ctrl-C ends the wait");
            self.tell(Notice::Note { level: Level::Info, text: &text, run: None });
        }
    }

    pub(super) fn abandon_deliveries(&mut self) {
        while let Some((&number, delivery)) = self.deliveries.under_way.first_key_value() {
            let unanswered = |address| format!("the wait for {address} was interrupted");
            self.end_delivery(number, delivery.addresses.iter().map(unanswered).collect());
        }
    }

    fn end_delivery(&mut self, number: u64, errors: Vec<String>) {
        let Some(delivery) = self.deliveries.under_way.remove(&number) else { return };
        let UnderWay { wave: id, mut record, keep, .. } = delivery;
        for error in &errors {
            let error = self
                .waves
                .get(&id)
                .map(|wave| wave.resolver.secrets.mask(error))
                .unwrap_or_default();
            let warning = format!("a webhook was not delivered: {error}");
            let text = format!("{}: {warning}", record.label);
            self.tell(Notice::Note { level: Level::Warning, text: &text, run: None });
            record.warnings.push(warning);
        }
        if let Some(keep) = keep.filter(|_| !errors.is_empty()) {
            let written = self.history.store.finished(&record, keep);
            self.complain_of_history(written);
        }
        self.close_wave(id, |wave| wave.deliveries -= 1);
    }
}
