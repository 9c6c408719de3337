//! All of the crate's `unsafe` code, behind safe functions.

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

#[cfg(target_os = "linux")]
mod linux {
    use std::ffi::c_void;
    use std::mem::MaybeUninit;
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
        let mut stack = MaybeUninit::<[u8; CHILD_STACK]>::uninit();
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
                ALTERED_SIGNALS
                    .get_or_init(|| always.fold(handover.signals, |all, it| all | 1 << it));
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
        let result = unsafe {
            libc::prlimit64(pid.as_raw_pid(), libc::RLIMIT_LOCKS, ptr::null(), &mut limit)
        };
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
}

#[cfg(target_os = "macos")]
mod macos {
    use super::*;

    pub fn spawn(spawn: &Spawn, tripwire: &Tripwire) -> Result<Pid, SpawnError> {
        let (arguments, environment) = (pointers(spawn.arguments), pointers(spawn.environment));
        let defaults = signal_set((1..32).filter(|&signal| !stays_ignored(spawn, signal)));
        let group = if spawn.own_group { libc::POSIX_SPAWN_SETPGROUP } else { 0 };
        let flags = libc::POSIX_SPAWN_SETSIGDEF | libc::POSIX_SPAWN_SETSIGMASK | group;
        let (mut pid, mut actions, mut attributes) = (0, ptr::null_mut(), ptr::null_mut());
        // SAFETY: both objects are initialised before use and destroyed once; every call refuses
        // one that is still null. The strings and lists are null-terminated and alive.
        let code = unsafe {
            let mut codes = vec![
                libc::posix_spawn_file_actions_init(&mut actions),
                libc::posix_spawnattr_init(&mut attributes),
                libc::posix_spawnattr_setsigdefault(&mut attributes, &defaults),
                libc::posix_spawnattr_setsigmask(&mut attributes, &signal_set([])),
                libc::posix_spawnattr_setflags(&mut attributes, flags as libc::c_short),
                libc::posix_spawn_file_actions_addchdir_np(&mut actions, spawn.cwd.as_ptr()),
            ];
            for (number, stream) in (0..).zip(spawn.streams) {
                codes.extend(stream.map(|stream| {
                    libc::posix_spawn_file_actions_adddup2(&mut actions, stream.as_raw_fd(), number)
                }));
            }
            let code = codes.into_iter().find(|&code| code != 0).unwrap_or_else(|| {
                let (argv, envp) = (arguments.as_ptr().cast(), environment.as_ptr().cast());
                libc::posix_spawn(
                    &mut pid,
                    spawn.program.as_ptr(),
                    &actions,
                    &attributes,
                    argv,
                    envp,
                )
            });
            libc::posix_spawn_file_actions_destroy(&mut actions);
            libc::posix_spawnattr_destroy(&mut attributes);
            code
        };
        let Some(pid) = Pid::from_raw(pid).filter(|_| code == 0) else {
            return Err(match rustix::fs::access(spawn.cwd, rustix::fs::Access::EXEC_OK) {
                Err(error) => SpawnError::Cwd(error.into()),
                Ok(()) => SpawnError::Program(io::Error::from_raw_os_error(code)),
            });
        };
        tripwire.arm(pid);
        Ok(pid)
    }

    /// Another process's limits cannot be read here, so commands carry no mark.
    pub fn mark_of(_: Pid) -> Option<u64> {
        None
    }

    pub fn process_info(pid: c_int) -> Option<libc::proc_bsdinfo> {
        let size = size_of::<libc::proc_bsdinfo>() as c_int;
        // SAFETY: zeroes are a valid `proc_bsdinfo`, and the call writes at most `size` bytes.
        unsafe {
            let mut info: libc::proc_bsdinfo = mem::zeroed();
            let buffer = (&raw mut info).cast();
            (libc::proc_pidinfo(pid, libc::PROC_PIDTBSDINFO, 0, buffer, size) == size)
                .then_some(info)
        }
    }

    pub fn all_pids() -> Vec<c_int> {
        // SAFETY: with no buffer the call only counts; then it writes at most the size given.
        unsafe {
            let room =
                usize::try_from(libc::proc_listallpids(ptr::null_mut(), 0)).unwrap_or(0) + 64;
            let mut pids: Vec<c_int> = vec![0; room];
            let size = size_of_val(pids.as_slice()) as c_int;
            let count = libc::proc_listallpids(pids.as_mut_ptr().cast(), size);
            pids.truncate(usize::try_from(count).unwrap_or(0));
            pids
        }
    }

    pub fn make_fifo(path: &CStr) -> io::Result<()> {
        // SAFETY: the path is null-terminated.
        let result = unsafe { libc::mkfifo(path.as_ptr(), 0o600) };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }

    pub fn sent_by_kernel(info: &libc::siginfo_t) -> bool {
        info.si_pid == 0
    }
}
