//! How long to wait before a request: the rate limit and the backoff.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::error::{ApiError, KubeError};

const DEFAULT_RATE: f64 = 50.0;
const FIRST_DELAY: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(10);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

/// A token bucket that holds one second's worth of requests. Times count from its creation.
#[derive(Debug)]
pub(super) struct RateLimit {
    interval: Duration,
    /// When the bucket will be full again.
    full_at: Duration,
}

impl RateLimit {
    /// From the value of `RUNNER_KUBE_QPS`.
    pub fn new(setting: Option<&str>) -> Result<Self, KubeError> {
        let rate = setting.map_or(Ok(DEFAULT_RATE), |text| {
            let rate = text.trim().parse().ok().filter(|rate| *rate >= 0.01);
            rate.ok_or_else(|| KubeError::Rate(text.to_owned()))
        })?;
        Ok(Self { interval: Duration::from_secs_f64(rate.recip()), full_at: Duration::ZERO })
    }

    /// How long until there is a token.
    pub fn wait(&self, now: Duration) -> Duration {
        let burst = Duration::from_secs(1).saturating_sub(self.interval);
        self.full_at.saturating_sub(now + burst)
    }

    pub fn take(&mut self, now: Duration) {
        self.full_at = self.full_at.max(now) + self.interval;
    }
}

/// Delays that double, for one series of failures.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    failures: u32,
    waited: Duration,
}

impl Backoff {
    /// The next delay. `luck` takes up to half off, so that many commands do not retry in step.
    fn delay(&mut self, at_least: Duration, luck: u8) -> Duration {
        let full = FIRST_DELAY.saturating_mul(2u32.saturating_pow(self.failures));
        let full = full.min(LONGEST_DELAY);
        let delay = (full - full * u32::from(luck) / 512).max(at_least.min(LONGEST_RETRY_AFTER));
        self.failures = self.failures.saturating_add(1);
        self.waited = self.waited.saturating_add(delay);
        delay
    }

    pub async fn pause(&mut self, at_least: Duration) {
        let [luck, ..] = RandomState::new().hash_one(self.failures).to_le_bytes();
        tokio::time::sleep(self.delay(at_least, luck)).await;
    }

    /// Waits for the next try, or gives `error` back if it is final or `patience` is used up.
    pub async fn after(&mut self, error: ApiError, patience: Duration) -> Result<(), ApiError> {
        if !error.is_transient() || self.waited >= patience {
            return Err(error);
        }
        let at_least = match error {
            ApiError::Status { retry_after, .. } => retry_after,
            _ => Duration::ZERO,
        };
        self.pause(at_least).await;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When each of `count` requests goes out, in milliseconds, if all are wanted at `start`.
    fn send(limit: &mut RateLimit, start: u64, count: usize) -> Vec<u128> {
        let mut now = Duration::from_millis(start);
        let next = || {
            now += limit.wait(now);
            limit.take(now);
            now.as_millis()
        };
        std::iter::repeat_with(next).take(count).collect()
    }

    #[test]
    fn a_burst_of_one_second_is_followed_by_an_even_pace() {
        let mut limit = RateLimit::new(Some("4")).unwrap();
        assert_eq!(send(&mut limit, 0, 6), [0, 0, 0, 0, 250, 500]);
        assert_eq!(send(&mut limit, 9000, 5), [9000, 9000, 9000, 9000, 9250]);
        assert_eq!(send(&mut RateLimit::new(Some("0.5")).unwrap(), 0, 3), [0, 2000, 4000]);
    }

    #[test]
    fn a_rate_has_to_be_a_positive_number() {
        for bad in ["fast", "0", "-1", "NaN", "1e-300"] {
            assert_eq!(RateLimit::new(Some(bad)).unwrap_err(), KubeError::Rate(bad.into()));
        }
    }

    #[test]
    fn delays_double_up_to_a_cap_and_respect_retry_after() {
        let mut backoff = Backoff::default();
        let delays: Vec<_> =
            (0..99).map(|_| backoff.delay(Duration::ZERO, 0).as_millis()).collect();
        assert_eq!(delays[..4], [100, 200, 400, 800]);
        assert_eq!(delays[98], 10_000);
        assert_eq!(backoff.delay(Duration::ZERO, 128).as_millis(), 7500);
        assert_eq!(Backoff::default().delay(Duration::from_secs(3), 9).as_secs(), 3);
        assert_eq!(Backoff::default().delay(Duration::MAX, 9).as_secs(), 60);
    }
}
