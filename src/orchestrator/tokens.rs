//! Keeping the engine's job slots in step with a jobserver's tokens.

use super::Core;
use crate::engine::Input;
use crate::exec::jobserver::Jobserver;

pub(super) struct Tokens {
    jobserver: Jobserver,
    environment: Vec<(String, String)>,
    held: usize,
    is_short: bool,
}

impl Tokens {
    /// Joins the jobserver above, or else serves one if a limit was asked for. Without that,
    /// none is served: it would make every nested `make` parallel, which not all can bear.
    pub fn open(asked: Option<usize>) -> Option<Self> {
        let serve = || Jobserver::serve(asked.filter(|jobs| *jobs != usize::MAX)?).ok();
        let jobserver = Jobserver::from_env().or_else(serve)?;
        Some(Self { environment: jobserver.env(), jobserver, held: 0, is_short: false })
    }

    pub fn environment(&self) -> Vec<(String, String)> {
        self.environment.clone()
    }
}

/// Resolves when a token that is wanted may be free.
pub(super) async fn free_token(tokens: Option<&Tokens>) {
    match tokens.filter(|tokens| tokens.is_short) {
        Some(tokens) => tokens.jobserver.readable().await,
        None => std::future::pending().await,
    }
}

impl Core {
    /// A child that was killed keeps the tokens that it had. Services never see any.
    pub(super) fn reclaim_tokens(&self) {
        let Some(tokens) = &self.tokens else { return };
        let is_service = |id| self.runs.get(&id).is_some_and(|run| run.task().is_service());
        if self.commands.running().all(|(_, command)| is_service(command.run)) {
            tokens.jobserver.reclaim();
        }
    }

    /// The first slot needs no token.
    pub(super) fn balance_tokens(&mut self) {
        let Some(tokens) = &mut self.tokens else { return };
        let (used, wants_more) = self.engine.local_demand();
        let before = tokens.held;
        while tokens.held > used.saturating_sub(1) {
            tokens.jobserver.release();
            tokens.held -= 1;
        }
        let is_taken = wants_more && tokens.jobserver.try_acquire();
        tokens.held += usize::from(is_taken);
        tokens.is_short = wants_more && !is_taken;
        if tokens.held != before {
            self.inputs.push_back(Input::Capacity(tokens.held + 1));
        }
    }
}
