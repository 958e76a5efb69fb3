//! The store's tables. redb checks its pages only when it repairs a file, so every value carries a checksum.

use std::io::ErrorKind;
use std::ops::Bound;

use portent_core::{Digest, Instance};
use redb::{ReadOnlyTable, ReadableTable, TableDefinition};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::StoreProblem;
use crate::wire::whole;

type Raw = &'static [u8];
pub(super) type Definition = TableDefinition<'static, Raw, Raw>;
pub(super) type Reading = ReadOnlyTable<Raw, Raw>;
pub(super) type Writing<'a> = redb::Table<'a, Raw, Raw>;
pub(super) type Result<T> = std::result::Result<T, StoreProblem>;

/// The format's version, under the empty key. This table alone must never change.
pub(super) const FORMAT: TableDefinition<'static, (), u32> = TableDefinition::new("format");
/// A topic and a member, to the owner, a cursor, a verdict or a proof.
pub(super) const FACTS: Definition = Definition::new("facts");
/// An undecided instance and a slot, to a record.
pub(super) const OPEN: Definition = Definition::new("open");
/// Each instance that has a slot in [`OPEN`], to nothing.
pub(super) const PENDING: Definition = Definition::new("pending");
/// A decided instance, to its sequence number and this member's offer.
pub(super) const INDEX: Definition = Definition::new("index");
/// A sequence number, to its instance and the log's running hash.
pub(super) const NAMES: Definition = Definition::new("names");
/// A sequence number, to its claim and effort.
pub(super) const CLAIMS: Definition = Definition::new("claims");

const CHECKSUM_BYTES: usize = 8;

/// No such key starts another, so an instance's slots are neighbours.
pub(super) fn instance_key(instance: &Instance) -> Vec<u8> {
    postcard::to_stdvec(instance).unwrap_or_default()
}

pub(super) fn slot_key(instance_key: &[u8], slot: u16) -> Vec<u8> {
    [instance_key, &slot.to_be_bytes()].concat()
}

pub(super) fn put(table: &mut Writing<'_>, key: &[u8], value: &impl Serialize) -> Result<()> {
    let mut bytes = postcard::to_stdvec(value).map_err(|error| StoreProblem::Io(error.to_string()))?;
    let checksum = Digest::of_fields([key, &bytes]);
    bytes.reserve_exact(CHECKSUM_BYTES);
    bytes.extend(&checksum.0[..CHECKSUM_BYTES]);
    table.insert(key, bytes.as_slice()).map(drop).map_err(problem)
}

pub(super) fn get<T: DeserializeOwned>(
    table: &impl ReadableTable<Raw, Raw>,
    key: &[u8],
) -> Result<Option<T>> {
    table.get(key).map_err(problem)?.map(|value| unseal(key, value.value())).transpose()
}

pub(super) fn unseal<T: DeserializeOwned>(key: &[u8], sealed: &[u8]) -> Result<T> {
    let intact = sealed.split_last_chunk::<CHECKSUM_BYTES>().and_then(|(bytes, checksum)| {
        Digest::of_fields([key, bytes]).0.starts_with(checksum).then_some(bytes)
    });
    intact.and_then(whole).ok_or_else(|| damaged("an entry fails its checksum"))
}

/// The keys from `first` to `last`.
pub(super) fn between<'a>(first: &'a [u8], last: &'a [u8]) -> (Bound<&'a [u8]>, Bound<&'a [u8]>) {
    (Bound::Included(first), Bound::Included(last))
}

pub(super) fn damaged(how: &str) -> StoreProblem {
    StoreProblem::Damaged(how.to_owned())
}

pub(super) fn problem(error: impl Into<redb::Error>) -> StoreProblem {
    match error.into() {
        redb::Error::DatabaseAlreadyOpen => StoreProblem::InUse,
        redb::Error::Io(error) => match error.kind() {
            ErrorKind::NotFound => StoreProblem::Missing,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => StoreProblem::Full,
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof => damaged("it is no whole database"),
            _ => StoreProblem::Io(error.to_string()),
        },
        other => damaged(&portent_monitors::text::escape(&other.to_string())),
    }
}
