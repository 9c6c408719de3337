//! Waiting for a time of day. Tokio's timers stand still while the machine sleeps.

use std::time::SystemTime;

/// It may ring early, and does when the clock is set: look at the time afterwards.
pub(crate) struct Alarm {
    #[cfg(target_os = "linux")]
    timer: Option<tokio::net::unix::pipe::Receiver>,
}

#[cfg(target_os = "linux")]
impl Alarm {
    pub fn new() -> Self {
        use rustix::time::{TimerfdClockId, TimerfdFlags, timerfd_create};
        let flags = TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK;
        let timer = timerfd_create(TimerfdClockId::Realtime, flags).ok();
        let register = tokio::net::unix::pipe::Receiver::from_owned_fd_unchecked;
        Self { timer: timer.and_then(|timer| register(timer).ok()) }
    }

    pub async fn wait_until(&mut self, time: SystemTime) {
        use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};
        let Ok(since_epoch) = time.duration_since(SystemTime::UNIX_EPOCH) else { return };
        let Ok(it_value) = Timespec::try_from(since_epoch) else { return };
        let setting = Itimerspec { it_interval: Timespec::default(), it_value };
        let flags = TimerfdTimerFlags::ABSTIME | TimerfdTimerFlags::CANCEL_ON_SET;
        let armed = self.timer.as_mut().filter(|it| timerfd_settime(it, flags, &setting).is_ok());
        let Some(timer) = armed else { return doze(time).await };
        // The read fails when the clock is set, which ends the wait as well.
        let _ = tokio::io::AsyncReadExt::read(timer, &mut [0; 8]).await;
    }
}

#[cfg(not(target_os = "linux"))]
impl Alarm {
    pub fn new() -> Self {
        Self {}
    }

    pub async fn wait_until(&mut self, time: SystemTime) {
        doze(time).await;
    }
}

/// Sleeps towards `time`, but not for so long that a change of the clock would go unseen.
async fn doze(time: SystemTime) {
    let left = time.duration_since(SystemTime::now()).unwrap_or_default();
    tokio::time::sleep(left.min(std::time::Duration::from_secs(10))).await;
}
