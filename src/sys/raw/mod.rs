//! All of the crate's `unsafe` code, behind safe functions.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
mod tuning;

use std::ffi::{CStr, c_char, c_int};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, mem, ptr};

use rustix::process::Pid;

use super::spawn::{Spawn, SpawnError};
use super::tripwire::Tripwire;

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(target_os = "macos")]
pub(super) use macos::*;
pub(crate) use tuning::expect_heap_to_grow;

static TOLD_TO_END: AtomicBool = AtomicBool::new(false);
static INTERRUPT_FROM_TERMINAL: AtomicBool = AtomicBool::new(false);

/// Starts noting that `signal` has come, and for SIGINT where from. From then on it does not end
/// the process.
pub(crate) fn watch_ending_signal(signal: c_int) -> io::Result<()> {
    let note = move |info: &libc::siginfo_t| {
        TOLD_TO_END.store(true, Ordering::SeqCst);
        if signal == libc::SIGINT {
            INTERRUPT_FROM_TERMINAL.store(sent_by_kernel(info), Ordering::SeqCst);
        }
    };
    // SAFETY: the handler only stores to atomics.
    unsafe { signal_hook_registry::register_sigaction(signal, note) }.map(drop)
}

/// Makes a write past `ulimit -f` fail as on a full disk, where it would end the process.
pub(crate) fn survive_file_size_limit() {
    // A handler, because programs that this one starts would inherit "ignored".
    extern "C" fn do_nothing(_: c_int) {}
    // SAFETY: the handler does nothing.
    unsafe {
        libc::signal(libc::SIGXFSZ, do_nothing as extern "C" fn(c_int) as libc::sighandler_t)
    };
}

/// Whether a watched signal has come, for code that blocks the loop which would hear of it.
pub(crate) fn was_told_to_end() -> bool {
    TOLD_TO_END.load(Ordering::SeqCst)
}

/// The last signal has turned out to be meant for someone else.
pub(crate) fn carry_on() {
    TOLD_TO_END.store(false, Ordering::SeqCst);
}

/// Whether the last SIGINT came from the keyboard, and so reached the whole foreground group.
pub(crate) fn interrupt_came_from_terminal() -> bool {
    INTERRUPT_FROM_TERMINAL.load(Ordering::SeqCst)
}

/// Whether `signal` is ignored, as HUP is under `nohup`. Ask before installing a handler.
pub(crate) fn signal_is_ignored(signal: c_int) -> bool {
    // SAFETY: zeroes are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Stops this process as Ctrl-Z would, and returns when it is continued.
pub(crate) fn suspend_self() {
    raise_unhandled(libc::SIGTSTP);
}

/// Ends this process by `signal`, so that a calling shell sees the cause and stops too.
pub(crate) fn die_by(signal: c_int) -> ! {
    raise_unhandled(signal);
    // PID 1 of a container is immune to signals that it does not handle.
    std::process::exit(signal.saturating_add(128))
}

fn raise_unhandled(signal: c_int) {
    // SAFETY: a zeroed `sigaction` is the default action, and the old one is put back unchanged.
    unsafe {
        let mut old: libc::sigaction = mem::zeroed();
        let replaced = libc::sigaction(signal, &mem::zeroed(), &mut old) == 0;
        libc::raise(signal);
        if replaced {
            libc::sigaction(signal, &old, ptr::null_mut());
        }
    }
}

/// Runs `work` with `signal` blocked on this thread.
pub(super) fn with_blocked<T>(signal: c_int, work: impl FnOnce() -> T) -> T {
    let old = change_mask(libc::SIG_BLOCK, &signal_set([signal]));
    let result = work();
    change_mask(libc::SIG_SETMASK, &old);
    result
}

fn signal_set(signals: impl IntoIterator<Item = c_int>) -> libc::sigset_t {
    // SAFETY: zeroes are the empty set, and `sigaddset` refuses a number out of range.
    unsafe {
        let mut set = mem::zeroed();
        for signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

fn change_mask(how: c_int, set: &libc::sigset_t) -> libc::sigset_t {
    let mut old = signal_set([]);
    // SAFETY: both sets are valid for the call.
    unsafe { libc::pthread_sigmask(how, set, &mut old) };
    old
}

/// A copy of descriptor `number`, if it is open and may have come from the parent process.
pub(crate) fn duplicate_inherited(number: RawFd) -> Option<OwnedFd> {
    // SAFETY: `fcntl` fails on a number that is not open, and nothing else owns the new one.
    unsafe {
        // What this process opens for itself is close-on-exec, which nothing inherited can be.
        if libc::fcntl(number, libc::F_GETFD) != 0 {
            return None;
        }
        let copy = libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3);
        (copy >= 0).then(|| OwnedFd::from_raw_fd(copy))
    }
}

/// Closes descriptor `number`, if it came from the parent process.
pub(super) fn close_inherited(number: RawFd) {
    // SAFETY: what this process owns is close-on-exec, and is left alone.
    unsafe {
        if libc::fcntl(number, libc::F_GETFD) == 0 {
            libc::close(number);
        }
    }
}

/// The null-terminated list that `exec` takes. It is valid as long as the strings are.
fn pointers(strings: &[impl AsRef<CStr>]) -> Vec<*const c_char> {
    strings.iter().map(|string| string.as_ref().as_ptr()).chain([ptr::null()]).collect()
}

fn stays_ignored(spawn: &Spawn, signal: c_int) -> bool {
    !spawn.own_group
        && matches!(signal, libc::SIGHUP | libc::SIGINT | libc::SIGQUIT)
        && signal_is_ignored(signal)
}
