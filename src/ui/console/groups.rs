//! The headings and CI markers around a run's output.

use super::{Lane, Style};
use crate::exec::Stream;
use crate::notice::{RunId, RunView};
use crate::record::RunState;
use crate::text::duration::human;
use crate::ui::ci::Ci;
use crate::ui::paint::{DIM, Label, Paint};
use crate::ui::screen::Screen;
use crate::ui::summary::{sign, verdict};

#[derive(Default)]
pub(super) struct Groups {
    /// The run that is writing straight into a CI group.
    open: Option<RunId>,
    count: u64,
}

impl Groups {
    pub fn open(&mut self, run: RunId, label: &Label, style: &Style, screen: &mut Screen) {
        let Some(ci) = style.to.ci.filter(|_| self.open != Some(run)) else { return };
        self.close(style, screen);
        self.count += 1;
        self.open = Some(run);
        screen.mark(&ci.open(self.count, &label.text, false));
    }

    pub fn close(&mut self, style: &Style, screen: &mut Screen) {
        let (Some(ci), Some(_)) = (style.to.ci, self.open.take()) else { return };
        if ci == Ci::GitHub {
            // The marker has to start a line, and the command may not have ended its last.
            screen.mark("");
        }
        screen.mark(&ci.close(self.count));
    }

    pub fn close_for(&mut self, run: RunId, style: &Style, screen: &mut Screen) {
        if self.open == Some(run) {
            self.close(style, screen);
        }
    }

    /// Writes all that a finished run has held. A failure is never folded away.
    pub fn block(&mut self, run: RunView, lane: &mut Lane, style: &Style, screen: &mut Screen) {
        self.close(style, screen);
        let record = run.record;
        let result = match record.state {
            RunState::Success => human(record.duration),
            _ => verdict(record),
        };
        let heading = |paint: Paint| {
            let name = paint.with(lane.label.colour, &lane.label.text);
            format!("{} {name} {}", sign(record.state, paint), paint.with(DIM, &result))
        };
        let failed = record.state == RunState::Failed;
        let ci = style.to.ci.filter(|ci| !failed || *ci == Ci::GitLab);
        self.count += 1;
        match ci {
            Some(ci) => screen.mark(&ci.open(self.count, &heading(Paint(false)), !failed)),
            None => screen.say("", &heading(style.paint(Stream::Stderr))),
        }
        lane.release(style, screen);
        if let Some(ci) = ci {
            screen.mark(&ci.close(self.count));
        }
    }
}
