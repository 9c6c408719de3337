//! Webhooks and notifications. They hold up the wave's end, but no other run.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;

use super::Core;
use crate::notice::{Level, Notice, RunId, WaveId};
use crate::outside::{notify, webhook};
use crate::record::{RunRecord, RunState};
use crate::resolve::{Frame, Stall};
use crate::store::history::record_json;
use crate::taskfile::{Task, Verdict};
use crate::text::duration::human;

pub(super) struct Delivery {
    wave: WaveId,
    task: Arc<Task>,
    frame: Frame,
    record: RunRecord,
    verdict: Verdict,
    is_in_history: bool,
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
        let Delivery { mut record, is_in_history, .. } = delivery;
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
        self.background.complete(work, move |core, errors| {
            for error in &errors {
                let error = core
                    .waves
                    .get(&id)
                    .map(|wave| wave.resolver.secrets.mask(error))
                    .unwrap_or_default();
                let warning = format!("a webhook was not delivered: {error}");
                core.tell(Notice::Note {
                    level: Level::Warning,
                    text: &format!("{}: {warning}", record.label),
                    run: None,
                });
                record.warnings.push(warning);
            }
            if is_in_history && !errors.is_empty() {
                let written = core.history.store.finished(&record, keep);
                core.complain_of_history(written);
            }
            core.close_wave(id, |wave| wave.deliveries -= 1);
        });
    }
}
