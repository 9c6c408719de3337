//! Starting a program, and marking it, on Linux.

use std::ffi::c_void;
use std::sync::OnceLock;

use libc::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG};
use rustix::process::{Resource, Rlimit, WaitOptions, getpid, getrlimit, setrlimit, waitpid};

use super::*;
use crate::sys::{orphans, spawn::ORIGINAL_FILE_LIMIT};

const F_SETSIG: c_int = 10;
const CHILD_STACK: usize = 32 * 1024;

/// One bit for each signal that a child has to reset, once that is known for good. It is only
/// in a process where no one else's code can come to handle or ignore another.
static ALTERED_SIGNALS: OnceLock<u128> = OnceLock::new();
/// Those that this crate may start to handle at any time.
const HANDLED_LATER: [c_int; 6] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGCHLD, SIGURG];
const STOPPING: [c_int; 3] = [SIGTSTP, SIGTTIN, SIGTTOU];

struct Handover<'a> {
    spawn: &'a Spawn<'a>,
    tripwire: &'a Tripwire,
    arguments: Vec<*const c_char>,
    environment: Vec<*const c_char>,
    parent: Pid,
    /// The signals to reset. The child takes out those that turn out not to need it.
    signals: u128,
    failure: Option<SpawnError>,
}

/// Works as `posix_spawn` does, but the child arms the tripwire before its program runs.
pub fn spawn(spawn: &Spawn, tripwire: &Tripwire) -> Result<Pid, SpawnError> {
    let mut handover = Handover {
        spawn,
        tripwire,
        arguments: pointers(spawn.arguments),
        environment: pointers(spawn.environment),
        parent: getpid(),
        signals: ALTERED_SIGNALS.get().copied().unwrap_or(u128::MAX),
        failure: None,
    };
    // On this thread's own stack, every page of it would be touched.
    let mut stack = Box::<[u8; CHILD_STACK]>::new_uninit();
    let top = stack.as_mut_ptr().wrapping_add(1).map_addr(|address| address & !15);
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    let mut mask = signal_set([]);
    // SAFETY: this thread sleeps until the child has called exec or ended, so the stack and
    // the handover outlive its use of them. Every signal is blocked until the child has reset
    // its handlers, so that none of ours runs in it.
    let started = unsafe {
        libc::sigfillset(&mut mask);
        mask = change_mask(libc::SIG_SETMASK, &mask);
        // If SIGCHLD was blocked by whoever started us, no exit would ever be noticed.
        libc::sigdelset(&mut mask, libc::SIGCHLD);
        let pid = libc::clone(child, top.cast(), flags, (&raw mut handover).cast());
        Pid::from_raw(pid.max(0)).ok_or_else(io::Error::last_os_error)
    };
    change_mask(libc::SIG_SETMASK, &mask);
    let pid = started.map_err(SpawnError::Setup)?;
    let Some(failure) = handover.failure else {
        if orphans::adopts_orphans() {
            let always = HANDLED_LATER.iter().chain(&STOPPING);
            ALTERED_SIGNALS.get_or_init(|| always.fold(handover.signals, |all, it| all | 1 << it));
        }
        return Ok(pid);
    };
    let _ = rustix::io::retry_on_intr(|| waitpid(Some(pid), WaitOptions::empty()));
    Err(failure)
}

extern "C" fn child(handover: *mut c_void) -> c_int {
    // SAFETY: `spawn` passes its own handover, and does not touch it until this has ended.
    let handover = unsafe { &mut *handover.cast::<Handover>() };
    handover.failure = Some(become_program(handover));
    127
}

extern "C" fn swallow(_signal: c_int) {}

/// Runs in the parent's memory, so it only makes system calls: no allocation, lock or panic.
fn become_program(handover: &mut Handover) -> SpawnError {
    let Handover { spawn, tripwire, arguments, environment, parent, signals, .. } = handover;
    if spawn.own_group
        && let Err(error) = rustix::process::setpgid(None, None)
    {
        return SpawnError::Setup(error.into());
    }
    let pid = getpid();
    tripwire.arm(pid);
    // This fails under a hard limit, and then the command's orphans go unrecognised.
    let mark = Some(orphans::mark(*parent, pid));
    let _ = setrlimit(Resource::Locks, Rlimit { current: mark, ..getrlimit(Resource::Locks) });
    if let Some(&limit) = ORIGINAL_FILE_LIMIT.get() {
        let _ = setrlimit(Resource::Nofile, limit);
    }
    // SAFETY: the child has its own copy of the handlers and descriptors, and the strings
    // and lists are null-terminated and alive.
    unsafe {
        for signal in 1..=libc::SIGRTMAX().min(127) {
            if *signals & 1 << signal == 0 || stays_ignored(spawn, signal) {
                continue;
            }
            // A Ctrl-Z that stopped the child here would leave the parent asleep for good.
            // The exec turns a handler into the default.
            let stops = STOPPING.contains(&signal);
            let swallow = swallow as extern "C" fn(c_int) as libc::sighandler_t;
            let before = libc::signal(signal, if stops { swallow } else { libc::SIG_DFL });
            if matches!(before, libc::SIG_DFL | libc::SIG_ERR) {
                *signals &= !(1 << signal);
            }
        }
        for (number, stream) in (0..).zip(spawn.streams) {
            if stream.is_some_and(|stream| libc::dup2(stream.as_raw_fd(), number) < 0) {
                return SpawnError::Setup(io::Error::last_os_error());
            }
        }
        if libc::chdir(spawn.cwd.as_ptr()) < 0 {
            return SpawnError::Cwd(io::Error::last_os_error());
        }
        change_mask(libc::SIG_SETMASK, &signal_set([]));
        libc::execve(spawn.program.as_ptr(), arguments.as_ptr(), environment.as_ptr());
    }
    SpawnError::Program(io::Error::last_os_error())
}

/// What a process has in the place where commands are marked.
pub fn mark_of(pid: Pid) -> Option<u64> {
    let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: with no new limit, the call only fills in `limit`.
    let result =
        unsafe { libc::prlimit64(pid.as_raw_pid(), libc::RLIMIT_LOCKS, ptr::null(), &mut limit) };
    (result == 0).then_some(limit.rlim_cur)
}

pub fn kill_on_io(fd: &OwnedFd) {
    // SAFETY: the call takes only numbers.
    unsafe { libc::fcntl(fd.as_raw_fd(), F_SETSIG, libc::SIGKILL) };
}

/// `owner` is a pid, a negated group, or 0 for no one.
pub fn set_signal_owner(fd: &OwnedFd, owner: c_int) {
    // SAFETY: the call takes only numbers.
    unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_SETOWN, owner) };
}

pub fn sent_by_kernel(info: &libc::siginfo_t) -> bool {
    info.si_code == libc::SI_KERNEL
}
