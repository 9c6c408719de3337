//! The names of signals.

macro_rules! signals {
    ($($name:literal $number:ident),* $(,)?) => {
        /// The names that [`signal_number`] knows, without `SIG`.
        pub(crate) const SIGNAL_NAMES: &[&str] = &[$($name),*];
        const NUMBERS: &[i32] = &[$(libc::$number),*];
    };
}

signals! {
    "HUP" SIGHUP, "INT" SIGINT, "QUIT" SIGQUIT, "ILL" SIGILL, "TRAP" SIGTRAP, "ABRT" SIGABRT,
    "BUS" SIGBUS, "FPE" SIGFPE, "KILL" SIGKILL, "USR1" SIGUSR1, "SEGV" SIGSEGV, "USR2" SIGUSR2,
    "PIPE" SIGPIPE, "ALRM" SIGALRM, "TERM" SIGTERM, "CHLD" SIGCHLD, "CONT" SIGCONT,
    "STOP" SIGSTOP, "TSTP" SIGTSTP, "TTIN" SIGTTIN, "TTOU" SIGTTOU, "URG" SIGURG, "XCPU" SIGXCPU,
    "XFSZ" SIGXFSZ, "VTALRM" SIGVTALRM, "PROF" SIGPROF, "WINCH" SIGWINCH, "IO" SIGIO, "SYS" SIGSYS,
}

/// Reads `TERM`, `SIGTERM` or `term`.
pub(crate) fn signal_number(name: &str) -> Option<i32> {
    let name = name.to_ascii_uppercase();
    let name = name.strip_prefix("SIG").unwrap_or(&name);
    SIGNAL_NAMES.iter().zip(NUMBERS).find(|(known, _)| **known == name).map(|(_, number)| *number)
}

/// `SIGTERM` for 15, and `signal 40` for one with no name.
pub(crate) fn signal_name(number: i32) -> String {
    match SIGNAL_NAMES.iter().zip(NUMBERS).find(|(_, known)| **known == number) {
        Some((name, _)) => format!("SIG{name}"),
        None => format!("signal {number}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_map_both_ways() {
        for name in ["TERM", "SIGTERM", "term"] {
            assert_eq!(signal_number(name), Some(libc::SIGTERM));
        }
        assert_eq!(signal_number("SIG"), None);
        assert_eq!(signal_name(libc::SIGKILL), "SIGKILL");
        assert_eq!(signal_name(99), "signal 99");
    }
}
