//! One member's durable state, in one redb file: records of undecided instances, a log of decisions, and a
//! few facts about the other members.

mod read;
mod table;
#[cfg(test)]
mod tests;
mod write;

use std::cell::Cell;
use std::fs::{self, File};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Once;

use portent_core::{Digest, MemberId};
use redb::{Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, WriteTransaction};
use serde::{Deserialize, Serialize};

use self::read::View;
pub(crate) use self::read::{Remembered, Stored};
use self::table::{Result, damaged, problem};
pub(crate) use self::write::Changes;
use crate::wire::Cursor;
use crate::{Error, StoreProblem};

const FILE: &str = "portent.redb";
const FORMAT_VERSION: u32 = 1;

/// A file up to this size is checked page by page before the node starts. A larger one would make start-up
/// grow with the decisions, so it is checked entry by entry while the node runs.
const CHECKED_AT_START_BYTES: u64 = 4 << 20;

/// A protocol's slots are 0 to 255. The node's own follow.
const OFFER_SLOT: u16 = 256;
const UNDECIDED_SLOT: u16 = 257;

/// The value that a client gave this member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub digest: Digest,
    pub length: usize,
}

/// What is kept about each member. The numbers are part of the format.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Topic {
    Cursor = 1,
    Verdict = 2,
    Proof = 3,
}

impl Topic {
    fn key(self, member: MemberId) -> [u8; 3] {
        let [high, low] = member.0.to_be_bytes();
        [self as u8, high, low]
    }
}

const OWNER_KEY: &[u8] = &[0];
const REJOINING_KEY: &[u8] = &[4];

/// Makes an empty store in `folder`, which the first node to run on it ties to its cluster and member.
///
/// A node never makes its own: a member whose store has gone has forgotten its votes, and could sign twice. So
/// call this once, when the member's key is made, and [`replace_lost_store`] after a loss.
pub fn create_store(folder: impl AsRef<Path>) -> std::result::Result<(), Error> {
    let path = folder.as_ref().join(FILE);
    guarded(&path, || create(folder.as_ref(), &path, false))
}

/// Makes an empty store for a member that has run before. It never overwrites one.
///
/// The member then signs nothing until it has learned the decisions of a quorum. It still counts as one of the t
/// faulty in the undecided instances that it had voted in.
pub fn replace_lost_store(folder: impl AsRef<Path>) -> std::result::Result<(), Error> {
    let path = folder.as_ref().join(FILE);
    guarded(&path, || create(folder.as_ref(), &path, true))
}

fn create(folder: &Path, path: &Path, is_rejoining: bool) -> Result<()> {
    if path.try_exists().map_err(problem)? {
        return Err(StoreProblem::Exists);
    }
    let mut folders = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
    folders.recursive(true).create(folder).map_err(problem)?;

    // Under another name until it is whole, so that a crash leaves no damaged store.
    let draft = path.with_extension("new");
    File::create(&draft).map_err(problem)?;
    let database = Database::create(&draft).map_err(problem)?;
    let transaction = begin(&database)?;
    transaction.open_table(table::FORMAT).map_err(problem)?.insert((), FORMAT_VERSION).map_err(problem)?;
    for definition in [table::OPEN, table::PENDING, table::INDEX, table::NAMES, table::CLAIMS] {
        transaction.open_table(definition).map_err(problem)?;
    }
    table::put(&mut transaction.open_table(table::FACTS).map_err(problem)?, REJOINING_KEY, &is_rejoining)?;
    transaction.commit().map_err(problem)?;
    database.close().map_err(problem)?;
    fs::rename(&draft, path).map_err(problem)?;
    #[cfg(unix)]
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(problem)?;
    Ok(())
}

fn begin(database: &Database) -> Result<WriteTransaction> {
    let mut transaction = database.begin_write().map_err(problem)?;
    // Without this, the first start after a crash walks the whole file.
    transaction.set_quick_repair(true);
    Ok(transaction)
}

/// An open store. After any error it must not be used again.
pub(crate) struct Store {
    /// The tables as of the last commit. It is dropped before the database.
    view: Option<View>,
    database: Database,
    path: PathBuf,
    file: FileId,
    head: Cursor,
    undecided: u64,
}

impl Store {
    pub fn open(
        folder: &Path,
        cluster: Digest,
        me: MemberId,
        cache_bytes: usize,
    ) -> std::result::Result<Self, Error> {
        let path = folder.join(FILE);
        guarded(&path, || {
            let metadata = fs::metadata(&path).map_err(problem)?;
            let is_small = metadata.len() <= CHECKED_AT_START_BYTES;
            let mut builder = Database::builder();
            builder.set_cache_size(cache_bytes).set_check_integrity_on_open(is_small);
            let database = builder.open(&path).map_err(problem)?;
            check_format(&database)?;
            let view = View::of(&database)?;
            let (head, owner) = (view.head()?, table::get::<(Digest, MemberId)>(&view.facts, OWNER_KEY)?);
            match owner {
                Some((theirs, _)) if theirs != cluster => return Err(StoreProblem::OtherCluster),
                Some((_, member)) if member != me => return Err(StoreProblem::OtherMember(member)),
                Some(_) => {}
                None => {
                    let transaction = begin(&database)?;
                    let mut facts = transaction.open_table(table::FACTS).map_err(problem)?;
                    table::put(&mut facts, OWNER_KEY, &(cluster, me))?;
                    drop(facts);
                    transaction.commit().map_err(problem)?;
                }
            }
            let (file, undecided) = (file_id(&metadata), view.pending.len().map_err(problem)?);
            Ok(Self { view: None, database, path: path.clone(), file, head, undecided })
        })
    }

    /// The end of the log.
    pub fn head(&self) -> Cursor {
        self.head
    }

    /// How many undecided instances it holds.
    pub fn undecided(&self) -> u64 {
        self.undecided
    }

    /// Writes to a file that has been deleted or replaced succeed, and are lost.
    pub fn check_present(&self) -> std::result::Result<(), Error> {
        guarded(&self.path, || {
            let is_same = file_id(&fs::metadata(&self.path).map_err(problem)?) == self.file;
            if is_same { Ok(()) } else { Err(StoreProblem::Replaced) }
        })
    }

    pub fn damaged(&self, how: &str) -> Error {
        Error::Store { path: self.path.clone(), problem: damaged(how) }
    }
}

/// The error for damage that was found in what the store in `folder` gave out.
pub(crate) fn damage(folder: &Path, how: &str) -> Error {
    Error::Store { path: folder.join(FILE), problem: damaged(how) }
}

/// The device and the inode, on systems that let an open file be replaced.
type FileId = (u64, u64);

#[cfg(unix)]
fn file_id(metadata: &fs::Metadata) -> FileId {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

#[cfg(not(unix))]
fn file_id(_: &fs::Metadata) -> FileId {
    (0, 0)
}

fn check_format(database: &Database) -> Result<()> {
    let table = database.begin_read().map_err(problem)?.open_table(table::FORMAT).map_err(problem)?;
    match table.get(()).map_err(problem)?.map(|version| version.value()) {
        Some(FORMAT_VERSION) => Ok(()),
        Some(found) if found > FORMAT_VERSION => Err(StoreProblem::Newer { found, known: FORMAT_VERSION }),
        _ => Err(damaged("it has no format version")),
    }
}

/// redb trusts the pages that it reads, and may panic on a damaged one. That becomes an error, and is not
/// printed: the panic hook passes on every panic but those within `work`.
fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> std::result::Result<T, Error> {
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                earlier(info);
            }
        }));
    });
    let outer = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(outer);
    outcome
        .unwrap_or_else(|_| Err(damaged("a page is unreadable")))
        .map_err(|problem| Error::Store { path: path.to_owned(), problem })
}
