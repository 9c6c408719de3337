//! A command's environment: the inherited one, encoded once, under the command's own variables.

use std::ffi::{CStr, CString, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

use super::launch::LaunchError;
use super::plain;
use crate::exec::Command;
use crate::sync::lock;

type Pairs = Arc<[(OsString, OsString)]>;

#[derive(Debug)]
struct Variable {
    /// `NAME=value`.
    entry: CString,
    name_length: usize,
}

impl Variable {
    fn new(name: &[u8], value: &[u8]) -> Option<Self> {
        if name.is_empty() || name.contains(&b'=') {
            return None;
        }
        let mut entry = Vec::with_capacity(name.len() + value.len() + 2);
        [name, b"=", value].iter().for_each(|part| entry.extend_from_slice(part));
        Some(Self { entry: CString::new(entry).ok()?, name_length: name.len() })
    }

    fn name(&self) -> &[u8] {
        &self.entry.as_bytes()[..self.name_length]
    }

    fn value(&self) -> &[u8] {
        &self.entry.as_bytes()[self.name_length + 1..]
    }
}

#[derive(Debug)]
struct Inherited {
    variables: Vec<Variable>,
    passes_through_shell: bool,
}

impl Inherited {
    fn new(pairs: impl Iterator<Item = (OsString, OsString)>) -> Arc<Self> {
        let variables: Vec<_> = pairs
            .filter_map(|(name, value)| Variable::new(name.as_bytes(), value.as_bytes()))
            .collect();
        let passes_through_shell =
            variables.iter().all(|it| plain::passes_through_shell(it.name()));
        Arc::new(Self { variables, passes_through_shell })
    }
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    ours: OnceLock<Arc<Inherited>>,
    last_given: Mutex<Option<(Pairs, Arc<Inherited>)>>,
}

impl Cache {
    fn inherited(&self, given: Option<&Pairs>) -> Arc<Inherited> {
        let Some(given) = given else {
            return Arc::clone(self.ours.get_or_init(|| Inherited::new(std::env::vars_os())));
        };
        let mut last = lock(&self.last_given);
        last.take_if(|(pairs, _)| !Arc::ptr_eq(pairs, given));
        let encode = || (Arc::clone(given), Inherited::new(given.iter().cloned()));
        Arc::clone(&last.get_or_insert_with(encode).1)
    }
}

pub(super) struct Environment {
    inherited: Arc<Inherited>,
    own: Vec<Variable>,
}

impl Environment {
    pub fn new(
        cache: &Cache,
        command: &Command,
        cwd: &Path,
        pty: bool,
    ) -> Result<Self, LaunchError> {
        // A pager would take the pseudo-terminal for a real one and wait for keys.
        let pagers = ["PAGER", "GIT_PAGER"].into_iter().filter(|_| pty);
        let lowest_first = (pagers.map(|name| (name, &b"cat"[..])))
            .chain(command.env.iter().map(|(name, value)| (name.as_str(), value.as_bytes())))
            .chain([("PWD", cwd.as_os_str().as_bytes())]);
        let mut own: Vec<Variable> = Vec::with_capacity(command.env.len() + 3);
        for (name, value) in lowest_first.rev() {
            if own.iter().all(|set| set.name() != name.as_bytes()) {
                let variable = Variable::new(name.as_bytes(), value);
                own.push(variable.ok_or_else(|| LaunchError::Variable(name.into()))?);
            }
        }
        Ok(Self { inherited: cache.inherited(command.base_env.as_ref()), own })
    }

    pub fn path(&self) -> Option<&[u8]> {
        let mut all = self.own.iter().chain(&self.inherited.variables);
        all.find(|variable| variable.name() == b"PATH").map(Variable::value)
    }

    /// Whether a program would see the same variables with and without `sh` in between.
    pub fn passes_through_shell(&self) -> bool {
        self.inherited.passes_through_shell
            && self.own.iter().all(|variable| plain::passes_through_shell(variable.name()))
    }

    pub fn entries(&self) -> Vec<&CStr> {
        let replaced = |old: &Variable| self.own.iter().any(|new| new.name() == old.name());
        let kept = self.inherited.variables.iter().filter(|old| !replaced(old));
        let mut entries = Vec::with_capacity(self.inherited.variables.len() + self.own.len());
        entries.extend(kept.chain(&self.own).map(|variable| variable.entry.as_c_str()));
        entries
    }
}
