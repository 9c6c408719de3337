//! Starting a program, and listing processes, on macOS.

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
            libc::posix_spawn(&mut pid, spawn.program.as_ptr(), &actions, &attributes, argv, envp)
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
        (libc::proc_pidinfo(pid, libc::PROC_PIDTBSDINFO, 0, buffer, size) == size).then_some(info)
    }
}

pub fn all_pids() -> Vec<c_int> {
    // SAFETY: with no buffer the call only counts; then it writes at most the size given.
    unsafe {
        let room = usize::try_from(libc::proc_listallpids(ptr::null_mut(), 0)).unwrap_or(0) + 64;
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
