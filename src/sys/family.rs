//! A started program and all that it starts in turn, short of what leaves by `setsid`.

use std::collections::HashSet;
use std::io;

use rustix::process::{
    Pid, Signal, WaitOptions, getpid, kill_process, kill_process_group, test_kill_process,
    test_kill_process_group, waitpgid, waitpid,
};

use super::process::{Process, to_number, to_pid};
use super::tripwire::Tripwire;
use super::{orphans, raw, table};

/// What has happened to a family's first process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Exited(i32),
    Killed(i32),
    Stopped(i32),
}

/// Dropping it kills whatever is left.
#[derive(Debug)]
pub(crate) struct Family {
    leader: Pid,
    reaped: bool,
    members: Members,
    tripwire: Option<Tripwire>,
}

#[derive(Debug)]
enum Members {
    /// The leader's process group, and any that were found to have split off from it.
    Groups(Vec<Pid>),
    /// They share this process's group, so they are found one by one. These were seen last.
    Tree(Vec<Process>),
    Gone,
}

impl Family {
    pub(super) fn new(leader: Pid, own_group: bool, tripwire: Tripwire) -> Self {
        let members =
            if own_group { Members::Groups(vec![leader]) } else { Members::Tree(Vec::new()) };
        Self { leader, reaped: false, members, tripwire: Some(tripwire) }
    }

    pub fn pid(&self) -> u32 {
        to_number(self.leader)
    }

    pub fn shares_our_group(&self) -> bool {
        matches!(self.members, Members::Tree(_))
    }

    /// Asks after the leader without waiting. Do not ask again once it has ended, or on an error.
    pub fn poll(&mut self) -> io::Result<Option<Change>> {
        let found = waitpid(Some(self.leader), WaitOptions::NOHANG | WaitOptions::UNTRACED);
        let change = found.map(|found| {
            let (_, status) = found?;
            (status.exit_status().map(Change::Exited))
                .or(status.terminating_signal().map(Change::Killed))
                .or(status.stopping_signal().map(Change::Stopped))
        });
        self.reaped = !matches!(change, Ok(None | Some(Change::Stopped(_))));
        if self.reaped && self.shares_our_group() {
            // It may be aimed at our group, which holds the rest of a pipeline such as `| less`.
            self.tripwire = None;
        }
        Ok(change?)
    }

    /// Whether a member has stopped to use the terminal, though the leader may not have.
    pub fn waits_for_terminal(&self) -> bool {
        table::waits_for_terminal(self.pid())
    }

    /// Sends `signal` to every member that is still there.
    pub fn signal(&mut self, signal: i32) {
        let Some(signal) = Signal::from_named_raw(signal) else { return };
        self.refresh_tree();
        match &self.members {
            Members::Groups(groups) => {
                for &group in groups {
                    let _ = kill_process_group(group, signal);
                }
            }
            Members::Tree(seen) => {
                let others = seen.iter().filter_map(|member| to_pid(member.pid));
                let others = others.filter(|&pid| pid != self.leader);
                for pid in (!self.reaped).then_some(self.leader).into_iter().chain(others) {
                    let _ = kill_process(pid, signal);
                }
            }
            Members::Gone => {}
        }
    }

    /// Whether anything outlived the leader. It costs one or two system calls if nothing did.
    pub fn has_leftovers(&mut self) -> bool {
        match &self.members {
            Members::Groups(_) if test_kill_process_group(self.leader).is_ok() => return true,
            Members::Tree(_) if orphans::may_be_in_our_group() => return self.is_alive(),
            _ => self.members = Members::Gone,
        }
        false
    }

    /// Whether, after the leader, a member is left that is no zombie and can be signalled.
    pub fn is_alive(&mut self) -> bool {
        self.refresh_tree();
        let alive = match &mut self.members {
            Members::Groups(groups) => {
                groups.retain(|&group| group_is_alive(group));
                !groups.is_empty()
            }
            Members::Tree(seen) => !seen.is_empty(),
            Members::Gone => false,
        };
        if !alive {
            self.members = Members::Gone;
        }
        alive
    }

    /// Once the rest are gone, takes in the orphans that had made groups of their own, as
    /// `timeout` does. Says whether there were any.
    pub fn take_in_strays(&mut self) -> bool {
        let mut strays = orphans::adopted_with(self.mark()).filter_map(table::process).peekable();
        let Some(us) = strays.peek().and_then(|_| table::process(std::process::id())) else {
            return false;
        };
        let mut groups: Vec<Pid> = strays
            .filter(|stray| !stray.zombie && stray.session == us.session && stray.group != us.group)
            .filter_map(|stray| to_pid(stray.group))
            .collect();
        groups.sort_by_key(|group| group.as_raw_pid());
        groups.dedup();
        self.members = Members::Groups(groups);
        self.is_alive()
    }

    fn mark(&self) -> u64 {
        orphans::mark(getpid(), self.leader)
    }

    fn refresh_tree(&mut self) {
        let Members::Tree(seen) = &self.members else { return };
        let Some(us) = table::process(std::process::id()) else { return };
        let mark = self.mark();
        let (mut members, mut others): (Vec<_>, Vec<_>) = table::processes()
            .into_iter()
            .filter(|row| row.session == us.session && !row.zombie)
            .partition(|row| {
                (!self.reaped && row.pid == self.pid())
                    || seen.iter().any(|old| (old.pid, old.started) == (row.pid, row.started))
                    || to_pid(row.pid).and_then(raw::mark_of) == Some(mark)
            });
        loop {
            let parents: HashSet<u32> = members.iter().map(|member| member.pid).collect();
            members.extend(others.extract_if(.., |row| parents.contains(&row.parent)));
            if members.len() <= parents.len() {
                break;
            }
        }
        members.retain(|row| to_pid(row.pid).is_some_and(|pid| test_kill_process(pid).is_ok()));
        self.members = Members::Tree(members);
    }
}

fn group_is_alive(group: Pid) -> bool {
    while let Ok(Some(_)) = waitpgid(group, WaitOptions::NOHANG) {}
    if test_kill_process_group(group).is_err() {
        return false;
    }
    // Zombies keep a group in being, and in a container PID 1 may never reap them. A table that
    // shows no member at all has missed one.
    let mut members = table::processes();
    members.retain(|row| row.group == to_number(group));
    members.is_empty() || members.iter().any(|member| !member.zombie)
}

impl Drop for Family {
    fn drop(&mut self) {
        if self.shares_our_group() {
            // Frozen first, so that none starts a child between the listing and the kill.
            self.signal(libc::SIGSTOP);
        }
        self.signal(libc::SIGKILL);
        if !self.reaped {
            // On a thread, since a process that waits on a dead disk can take any time to die.
            let leader = self.leader;
            let reap =
                move || rustix::io::retry_on_intr(|| waitpid(Some(leader), WaitOptions::empty()));
            let _ = std::thread::Builder::new().spawn(reap);
        }
    }
}
