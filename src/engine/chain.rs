//! The chain of events that caused a run. Runs share the links that they have in common.

use std::sync::Arc;

/// A record or a warning shows no more than this, so a long chain costs no quadratic time.
const MOST_SHOWN: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Chain(Option<Arc<Link>>);

struct Link {
    event: Arc<str>,
    before: Chain,
}

impl Chain {
    pub fn then(&self, event: &Arc<str>) -> Self {
        Self(Some(Arc::new(Link { event: event.clone(), before: self.clone() })))
    }

    pub fn contains(&self, event: &str) -> bool {
        self.newest_first().any(|link| link == event)
    }

    /// Oldest first.
    pub fn latest(&self) -> Vec<String> {
        let mut events: Vec<_> = self.newest_first().take(MOST_SHOWN).map(String::from).collect();
        events.reverse();
        events
    }

    fn newest_first(&self) -> impl Iterator<Item = &str> {
        let links = std::iter::successors(self.0.as_deref(), |link| link.before.0.as_deref());
        links.map(|link| &*link.event)
    }
}

impl Drop for Chain {
    /// In a loop: the derived drop would recurse once for each link.
    fn drop(&mut self) {
        while let Some(mut link) = self.0.take().and_then(Arc::into_inner) {
            self.0 = link.before.0.take();
        }
    }
}
