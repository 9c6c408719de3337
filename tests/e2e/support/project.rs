//! A temporary project, with a home folder of its own.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Output, RUNNER, Running, Terminal, in_repository, wait_until};

pub struct Project {
    /// Holds `project` and `home`, and deletes them when dropped.
    _folder: tempfile::TempDir,
    root: PathBuf,
    env: BTreeMap<String, OsString>,
    stdin: Option<String>,
}

impl Project {
    /// With this as its `runner.kdl`.
    pub fn new(kdl: &str) -> Self {
        Self::empty().file("runner.kdl", kdl)
    }

    pub fn empty() -> Self {
        // Not TMPDIR: a socket's path has to be short.
        let folder = tempfile::Builder::new().prefix("rt").tempdir_in("/tmp").unwrap();
        let base = folder.path().canonicalize().unwrap();
        let mut env = BTreeMap::new();
        for (name, path) in [
            ("HOME", "home"),
            ("XDG_CACHE_HOME", "home/cache"),
            ("XDG_CONFIG_HOME", "home/config"),
            ("XDG_DATA_HOME", "home/data"),
            ("XDG_STATE_HOME", "home/state"),
            ("XDG_RUNTIME_DIR", "run"),
            ("TMPDIR", "tmp"),
        ] {
            fs::create_dir(base.join(path)).unwrap();
            fs::set_permissions(base.join(path), Permissions::from_mode(0o700)).unwrap();
            env.insert(name.to_owned(), base.join(path).into());
        }
        let built = Path::new(RUNNER).parent().unwrap().display();
        let path = format!("{built}:{}", std::env::var("PATH").unwrap());
        env.insert("PATH".to_owned(), path.into());
        fs::create_dir(base.join("project")).unwrap();
        let project = Self { _folder: folder, root: base.join("project"), env, stdin: None };
        project.env("TERM", "xterm-256color").env("LANG", "C.UTF-8")
    }

    /// A copy of a folder under `fixtures/`.
    pub fn fixture(name: &str) -> Self {
        let project = Self::empty();
        copy(&in_repository("fixtures").join(name), &project.root);
        project
    }

    pub fn file(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(path, content);
        self
    }

    /// An executable file.
    pub fn script(self, path: &str, content: &str) -> Self {
        // A file that this process had open for writing could be "busy" in a child just forked.
        let copy = r#"mkdir -p "$(dirname "$1")"; printf %s "$2" > "$1"; chmod +x "$1""#;
        self.run_program("sh", &["-ec", copy, "sh", path, content]).succeeds();
        self
    }

    pub fn env(mut self, name: &str, value: impl Into<OsString>) -> Self {
        self.env.insert(name.to_owned(), value.into());
        self
    }

    /// What each later run reads. Without it, standard input is `/dev/null`.
    pub fn stdin(mut self, text: &str) -> Self {
        self.stdin = Some(text.to_owned());
        self
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root.join(path)
    }

    /// The folder that a variable such as `HOME` or `XDG_CACHE_HOME` names.
    pub fn folder(&self, variable: &str) -> &Path {
        Path::new(&self.env[variable])
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        match fs::read_to_string(self.path(path)) {
            Ok(text) => text,
            Err(error) => panic!("cannot read {path}: {error}"),
        }
    }

    /// None while the file is missing.
    pub fn lines(&self, path: &str) -> Vec<String> {
        fs::read_to_string(self.path(path)).unwrap_or_default().lines().map(Into::into).collect()
    }

    pub fn exists(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    pub fn remove(&self, path: &str) {
        let path = self.path(path);
        fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
    }

    #[track_caller]
    pub fn wait_for_file(&self, path: &str) {
        wait_until(&format!("{path} exists"), || self.exists(path));
    }

    /// Waits for what a task writes with `echo $$ > path`.
    #[track_caller]
    pub fn pid_in(&self, path: &str) -> i32 {
        wait_until(&format!("{path} holds a pid"), || !self.lines(path).is_empty());
        self.lines(path)[0].parse().unwrap()
    }

    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Output {
        self.spawn(args).wait()
    }

    /// Runs `runner` in a folder of the project.
    #[track_caller]
    pub fn run_in(&self, folder: &str, args: &[&str]) -> Output {
        let mut command = self.command(RUNNER, args);
        Running::start(command.current_dir(self.path(folder)), self.stdin.clone()).wait()
    }

    #[track_caller]
    pub fn run_program(&self, program: &str, args: &[&str]) -> Output {
        Running::start(&mut self.command(program, args), self.stdin.clone()).wait()
    }

    /// Runs a line of shell, in which `runner` is the built binary.
    #[track_caller]
    pub fn sh(&self, script: &str) -> Output {
        self.run_program("sh", &["-c", script])
    }

    pub fn spawn(&self, args: &[&str]) -> Running {
        Running::start(&mut self.command(RUNNER, args), self.stdin.clone())
    }

    /// Runs `runner` on a terminal of its own.
    pub fn terminal(&self, args: &[&str], columns: u16) -> Terminal {
        self.terminal_running(RUNNER, args, columns)
    }

    pub fn terminal_running(&self, program: &str, args: &[&str], columns: u16) -> Terminal {
        Terminal::start(self.launcher(&["--ctty"], program, args), columns)
    }

    /// An interactive bash with job control, at its first prompt, which is `$`.
    pub fn shell(&self, columns: u16) -> Terminal {
        let bash = ["PS1=$ ", "bash", "--norc", "--noprofile", "-i"];
        let terminal = self.terminal_running("env", &bash, columns);
        terminal.wait_for("$");
        terminal
    }

    /// In the project's folder and environment, and away from the terminal that runs the tests.
    pub fn command(&self, program: &str, args: &[&str]) -> Command {
        self.launcher(&[], program, args)
    }

    /// Each program in the chain replaces the one before, so the pid is `program`'s.
    fn launcher(&self, setsid_options: &[&str], program: &str, args: &[&str]) -> Command {
        let mut command = Command::new("env");
        if cfg!(target_os = "linux") {
            command.args(["--default-signal", "setsid"]).args(setsid_options);
        } else if setsid_options.is_empty() {
            command.process_group(0);
        } else {
            let take_terminal = "setsid; open my $tty, '+<', POSIX::ttyname(0); exec @ARGV";
            command.args(["perl", "-MPOSIX", "-e", take_terminal]);
        }
        command.arg(program).args(args).current_dir(&self.root).env_clear().envs(&self.env);
        command
    }
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_file() {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        } else if entry.file_name() != ".runner" {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    }
}
