//! Boils a link's controls down to what a Job can obey: stop, or stop at once.

use std::convert::Infallible;
use std::future::pending;

use tokio::sync::{mpsc, watch};

use crate::exec::{Control, Report, Reporter};

/// The signal that the command was told to end with, once there is one.
pub(super) struct Orders(watch::Receiver<Option<i32>>);

impl Orders {
    /// Waits for any order to end, and gives its signal.
    pub async fn stopped(&self) -> i32 {
        self.wait_for(|_| true).await
    }

    pub async fn killed(&self) {
        self.wait_for(|signal| signal == libc::SIGKILL).await;
    }

    async fn wait_for(&self, wanted: fn(i32) -> bool) -> i32 {
        let mut orders = self.0.clone();
        let signal = orders.wait_for(|order| order.is_some_and(wanted)).await.ok().and_then(|o| *o);
        match signal {
            Some(signal) => signal,
            None => pending().await,
        }
    }
}

/// The orders, and the future that keeps them current for as long as it is polled.
pub(super) fn relay(
    mut controls: mpsc::UnboundedReceiver<Control>,
    reporter: &Reporter,
) -> (Orders, impl Future<Output = Infallible>) {
    let (sender, receiver) = watch::channel(None);
    let relay = async move {
        let stop = |signal| sender.send_modify(|order| *order = order.or(Some(signal)));
        while let Some(control) = controls.recv().await {
            match control {
                Control::Kill | Control::Stop(libc::SIGKILL) => {
                    sender.send_replace(Some(libc::SIGKILL));
                }
                Control::Stop(signal) | Control::Interrupt(signal) => stop(signal),
                // A pod cannot be suspended, but the owner waits for the answer.
                Control::Pause => reporter.send(Report::Paused).await,
                Control::Resume | Control::Input(_) | Control::CloseInput => {}
            }
        }
        stop(libc::SIGTERM);
        pending().await
    };
    (Orders(receiver), relay)
}
