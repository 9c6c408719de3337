//! The life of one item, as a pure function.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A lease that ends later than any could shows that the clock was set back. This much is put
/// down to waiting for the database after reading the clock.
const CLOCK_TOLERANCE: Millis = 60_000;

/// Milliseconds since the Unix epoch, or between two such times.
pub(super) type Millis = i64;

pub(super) fn to_millis(time: SystemTime) -> Millis {
    span(time.duration_since(UNIX_EPOCH).unwrap_or_default())
}

pub(super) fn to_time(millis: Millis) -> SystemTime {
    let since_epoch = Duration::from_millis(millis.try_into().unwrap_or(0));
    UNIX_EPOCH.checked_add(since_epoch).unwrap_or(UNIX_EPOCH)
}

fn span(duration: Duration) -> Millis {
    duration.as_millis().try_into().unwrap_or(Millis::MAX)
}

/// A `queue` node of the task file. The database holds no settings, so an edit applies at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct QueueRules {
    pub name: String,
    /// How often an item is handed out before it is dead.
    pub attempts: u32,
    /// How long a lease lasts without a heartbeat.
    pub visibility: Duration,
    pub dead_letter: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Ready,
    Leased { until: Millis },
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Item {
    pub state: State,
    /// How often it was handed out, the present lease included.
    pub attempts: u32,
}

impl Item {
    /// As pushed, requeued or moved to another queue.
    pub const FRESH: Self = Self { state: State::Ready, attempts: 0 };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Take,
    Heartbeat,
    Complete,
    Fail,
    Release,
    /// Time has passed.
    Tick,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next<'a> {
    Becomes(Item),
    Completes,
    /// It is dead here, and starts afresh in the queue named.
    MovesTo(&'a str),
}

/// What `event` does to `item`; `None` if nothing. A lease that has run out serves its holder
/// until a `Tick` ends it.
pub(super) fn next(item: Item, event: Event, rules: &QueueRules, now: Millis) -> Option<Next<'_>> {
    let until = now.saturating_add(span(rules.visibility).max(1));
    let becomes = |state, attempts| Next::Becomes(Item { state, attempts });
    let leased = |attempts| becomes(State::Leased { until }, attempts);
    let failed = || match rules.dead_letter.as_deref() {
        _ if item.attempts < rules.attempts => becomes(State::Ready, item.attempts),
        Some(queue) if queue != rules.name => Next::MovesTo(queue),
        _ => becomes(State::Dead, item.attempts),
    };
    let State::Leased { until: end } = item.state else {
        let is_taken = item.state == State::Ready && event == Event::Take;
        return is_taken.then(|| leased(item.attempts.saturating_add(1)));
    };
    match event {
        Event::Heartbeat => Some(leased(item.attempts)),
        Event::Complete => Some(Next::Completes),
        Event::Fail => Some(failed()),
        Event::Release => Some(becomes(State::Ready, item.attempts.saturating_sub(1))),
        Event::Tick if end <= now => Some(failed()),
        Event::Tick if end > until.saturating_add(CLOCK_TOLERANCE) => Some(leased(item.attempts)),
        Event::Tick | Event::Take => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::State::*;
    use super::*;

    fn rules(dead_letter: Option<&str>) -> QueueRules {
        let (visibility, dead_letter) = (Duration::from_millis(100), dead_letter.map(Into::into));
        QueueRules { name: "q".into(), attempts: 2, visibility, dead_letter }
    }

    fn becomes(state: State, attempts: u32) -> Option<Next<'static>> {
        Some(Next::Becomes(Item { state, attempts }))
    }

    #[test]
    fn every_transition_is_as_tabled() {
        let (live, over) = (Leased { until: 1001 }, Leased { until: 1000 });
        let renewed = Leased { until: 1100 };
        for (state, attempts, event, expected) in [
            (Ready, 0, Take, becomes(renewed, 1)),
            (Ready, 1, Complete, None),
            (Dead, 2, Take, None),
            (live, 1, Take, None),
            (live, 1, Tick, None),
            (live, 1, Heartbeat, becomes(renewed, 1)),
            (live, 1, Fail, becomes(Ready, 1)),
            (live, 2, Fail, becomes(Dead, 2)),
            (live, 2, Release, becomes(Ready, 1)),
            (over, 1, Heartbeat, becomes(renewed, 1)),
            (over, 2, Complete, Some(Next::Completes)),
            (over, 1, Tick, becomes(Ready, 1)),
            (over, 2, Tick, becomes(Dead, 2)),
            (Leased { until: 9_000_000 }, 1, Tick, becomes(renewed, 1)),
        ] {
            let item = Item { state, attempts };
            assert_eq!(next(item, event, &rules(None), 1000), expected, "{item:?} {event:?}");
        }
    }

    #[test]
    fn a_dead_item_moves_to_another_queue_but_never_to_its_own() {
        let spent = Item { state: Leased { until: 5 }, attempts: 2 };
        assert_eq!(next(spent, Fail, &rules(Some("broken")), 0), Some(Next::MovesTo("broken")));
        assert_eq!(next(spent, Fail, &rules(Some("q")), 0), becomes(Dead, 2));
    }
}
