//! Opening the SQLite file: its settings, schema and version, and what its errors mean.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior};

use super::QueueError;
use crate::store::dir::FileId;
use crate::store::{StateDir, StoreError};

pub(super) const FILE: &str = "queues.sqlite";
const VERSION: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(30);

/// `origin` is the queue that a dead letter was first pushed to. A completed item leaves only a count.
const SCHEMA: &str = "
    CREATE TABLE items (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        queue TEXT NOT NULL,
        state TEXT NOT NULL DEFAULT 'ready',
        priority INTEGER NOT NULL,
        attempts INTEGER NOT NULL DEFAULT 0,
        pushed_at INTEGER NOT NULL,
        lease_until INTEGER,
        lease_token INTEGER,
        origin TEXT,
        error TEXT,
        body TEXT NOT NULL
    ) STRICT;
    CREATE INDEX items_in_turn ON items (queue, state, priority DESC, id);
    CREATE INDEX dead_letters ON items (origin) WHERE origin IS NOT NULL;
    CREATE TABLE completed (queue TEXT PRIMARY KEY, count INTEGER NOT NULL) STRICT, WITHOUT ROWID;
";

/// Under WAL, `NORMAL` survives a killed process. A power cut may undo the last commits, which
/// for a worker only means that an item runs again.
const SETTINGS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA fullfsync = ON;
    PRAGMA journal_size_limit = 8388608;
";

pub(super) struct Database {
    pub connection: Connection,
    dir: StateDir,
    path: PathBuf,
    pub id: FileId,
    /// The size of SQLite's `-shm` file after the last use.
    index_size: u64,
}

impl Database {
    pub fn open(dir: &StateDir) -> Result<Self, QueueError> {
        let path = dir.join(FILE);
        let id = ensure_file(dir, &path).map_err(StoreError::at(&path))?;
        let started = Instant::now();
        let (connection, found) = loop {
            match connect(&path) {
                // SQLite does not wait when two processes switch a new file to WAL at once.
                Err(error) if is_busy(&error) && started.elapsed() < PATIENCE => {
                    std::thread::sleep(Duration::from_millis(2));
                }
                connected => break connected.map_err(|error| explain(&path, error))?,
            }
        };
        if found > VERSION {
            return Err(StoreError::Newer { path, found, known: VERSION }.into());
        }
        let index_size = size_of_index(&path).unwrap_or(0);
        Ok(Self { connection, dir: dir.clone(), path, id, index_size })
    }

    /// Runs `work` on the file that has the database's name now: SQLite would go on writing to a
    /// deleted one.
    pub fn using<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, QueueError> {
        self.regrow_index();
        if !self.id.is_at(&self.path) {
            *self = Self::open(&self.dir)?;
        }
        let done = work(&mut self.connection).map_err(|error| explain(&self.path, error));
        self.index_size = size_of_index(&self.path).unwrap_or(0);
        done
    }

    /// SQLite maps its index into memory, so one that something has cut short would end this
    /// process with SIGBUS. Given room, it notices the damage and builds the index again.
    fn regrow_index(&self) {
        if size_of_index(&self.path).is_some_and(|size| size < self.index_size)
            && self.id.is_at(&self.path)
            && let Ok(index) = OpenOptions::new().write(true).open(index_of(&self.path))
        {
            let _ = index.set_len(self.index_size);
            // Closing it would drop this process's SQLite locks on it.
            std::mem::forget(index);
        }
    }

    /// Runs `work` in one transaction, without waiting for the disk.
    pub fn change<T>(
        &mut self,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<T>,
    ) -> Result<T, QueueError> {
        self.using(|connection| transact(connection, work))
    }

    /// Runs `work` in one transaction, and succeeds only once that is on disk.
    pub fn change_durably<T>(
        &mut self,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<T>,
    ) -> Result<T, QueueError> {
        let done = self.using(|connection| {
            connection.execute_batch("PRAGMA synchronous = FULL")?;
            let done = transact(connection, work);
            // Staying at FULL would only be slower.
            let _ = connection.execute_batch("PRAGMA synchronous = NORMAL");
            done
        })?;
        if self.id.is_at(&self.path) {
            Ok(done)
        } else {
            Err(QueueError::Deleted { path: self.path.clone() })
        }
    }
}

/// Closing reads the index too.
impl Drop for Database {
    fn drop(&mut self) {
        self.regrow_index();
    }
}

fn index_of(database: &Path) -> PathBuf {
    database.with_extension("sqlite-shm")
}

fn size_of_index(database: &Path) -> Option<u64> {
    Some(index_of(database).metadata().ok()?.len())
}

/// Never opens a file that exists: closing it would drop this process's SQLite locks on it.
fn ensure_file(dir: &StateDir, path: &Path) -> io::Result<FileId> {
    // Another thread must not have SQLite lock a new file before its maker has closed it.
    static MAKING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = crate::sync::lock(&MAKING);
    if !path.exists() {
        match dir.create(path, || OpenOptions::new().write(true).create_new(true).open(path)) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => dir.sync_path_to(path)?,
        }
    }
    fs::metadata(path).map(|found| FileId::of(&found))
}

/// The connection and the file's version. A newer file is only read.
fn connect(path: &Path) -> rusqlite::Result<(Connection, u32)> {
    // SQLite would take a relative path that starts with `file:` for a URI.
    let path = Path::new(".").join(path);
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(PATIENCE)?;
    let version = |connection: &Connection| {
        connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))
    };
    let mut found = version(&connection)?;
    if found <= VERSION {
        connection.execute_batch(SETTINGS)?;
    }
    if found == 0 {
        found = transact(&mut connection, |transaction| {
            if version(transaction)? == 0 {
                transaction.execute_batch(SCHEMA)?;
                transaction.pragma_update(None, "user_version", VERSION)?;
            }
            version(transaction)
        })?;
    }
    Ok((connection, found))
}

/// Takes the write lock first, because SQLite does not wait for it once a transaction has read.
fn transact<T>(
    connection: &mut Connection,
    work: impl FnOnce(&Transaction) -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let done = work(&transaction)?;
    transaction.commit().map(|()| done)
}

fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

fn explain(path: &Path, source: rusqlite::Error) -> QueueError {
    let path = path.to_owned();
    match source.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => QueueError::DiskFull { path },
        Some(ErrorCode::SystemIoFailure) => QueueError::Unwritable { path },
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
            StoreError::Damaged { path }.into()
        }
        _ => QueueError::Database { path, source },
    }
}
