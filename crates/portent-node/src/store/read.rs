//! Reading the store, as of its last commit.

use std::ops::Bound;

use bytes::Bytes;
use portent_core::{Claim, Instance, MemberId, Record};
use redb::{Database, ReadableDatabase, ReadableTable, ReadableTableMetadata};
use serde::de::DeserializeOwned;

use super::table::{self, Reading, between, damaged, instance_key, problem, slot_key, unseal};
use super::{OFFER_SLOT, Offer, Store, Topic, UNDECIDED_SLOT, guarded};
use crate::wire::{Cursor, whole};
use crate::{Effort, Error};

pub(super) struct View {
    pub facts: Reading,
    pub pending: Reading,
    open: Reading,
    index: Reading,
    names: Reading,
    claims: Reading,
}

/// What the store holds of an undecided instance.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Remembered {
    pub records: Vec<Record>,
    pub offer: Option<Offer>,
    pub undecided: bool,
}

impl Remembered {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn bytes(&self) -> usize {
        self.records.iter().map(|record| record.bytes.len()).sum()
    }
}

/// A decision from the log, not yet verified.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stored {
    pub instance: Instance,
    pub sequence: u64,
    pub claim: Claim,
    pub effort: Option<Effort>,
}

impl View {
    pub fn of(database: &Database) -> table::Result<Self> {
        let transaction = database.begin_read().map_err(problem)?;
        let open = |definition| transaction.open_table(definition).map_err(problem);
        Ok(Self {
            facts: open(table::FACTS)?,
            pending: open(table::PENDING)?,
            open: open(table::OPEN)?,
            index: open(table::INDEX)?,
            names: open(table::NAMES)?,
            claims: open(table::CLAIMS)?,
        })
    }

    pub fn head(&self) -> table::Result<Cursor> {
        match self.names.len().map_err(problem)? {
            0 => Ok(Cursor::default()),
            last => self.name(last).map(|(_, cursor)| cursor),
        }
    }

    fn name(&self, sequence: u64) -> table::Result<(Instance, Cursor)> {
        let (instance, history) = logged(&self.names, sequence)?;
        Ok((instance, Cursor { sequence, history }))
    }

    fn decision(&self, sequence: u64) -> table::Result<Stored> {
        let (claim, effort) = logged(&self.claims, sequence)?;
        Ok(Stored { instance: self.name(sequence)?.0, sequence, claim, effort })
    }

    fn find(&self, instance: &Instance) -> table::Result<Option<(u64, Option<Offer>)>> {
        table::get(&self.index, &instance_key(instance))
    }
}

fn logged<T: DeserializeOwned>(log: &Reading, sequence: u64) -> table::Result<T> {
    table::get(log, &sequence.to_be_bytes())?.ok_or_else(|| damaged("its log of decisions has a gap"))
}

impl Store {
    fn read<T>(&mut self, work: impl FnOnce(&View) -> table::Result<T>) -> Result<T, Error> {
        guarded(&self.path, || match &mut self.view {
            Some(view) => work(view),
            none => work(none.insert(View::of(&self.database)?)),
        })
    }

    /// A decided instance's sequence number, and what this member had offered.
    pub fn find(&mut self, instance: &Instance) -> Result<Option<(u64, Option<Offer>)>, Error> {
        self.read(|view| view.find(instance))
    }

    /// The decision with this number, which is from 1 to the head's.
    pub fn decision(&mut self, sequence: u64) -> Result<Stored, Error> {
        self.read(|view| view.decision(sequence))
    }

    /// Up to `limit` names after the cursor, or from the start if the cursor is no place in this log.
    pub fn names_after(&mut self, cursor: Cursor, limit: usize) -> Result<(Vec<Instance>, Cursor), Error> {
        let head = self.head.sequence;
        self.read(|view| {
            let is_ours = (1..=head).contains(&cursor.sequence) && view.name(cursor.sequence)?.1 == cursor;
            let mut next = if is_ours { cursor } else { Cursor::default() };
            let mut instances = Vec::new();
            while next.sequence < head && instances.len() < limit {
                let (instance, after) = view.name(next.sequence + 1)?;
                instances.push(instance);
                next = after;
            }
            Ok((instances, next))
        })
    }

    pub fn remembered(&mut self, instance: &Instance) -> Result<Remembered, Error> {
        let key = instance_key(instance);
        let (first, last) = (slot_key(&key, 0), slot_key(&key, u16::MAX));
        self.read(|view| {
            let mut remembered = Remembered::default();
            for entry in view.open.range(between(&first, &last)).map_err(problem)? {
                let (key, sealed) = entry.map_err(problem)?;
                let (key, sealed) = (key.value(), sealed.value());
                match key.last_chunk().map(|slot| u16::from_be_bytes(*slot)) {
                    Some(OFFER_SLOT) => remembered.offer = Some(unseal(key, sealed)?),
                    Some(UNDECIDED_SLOT) => remembered.undecided = unseal(key, sealed)?,
                    Some(slot @ ..OFFER_SLOT) => {
                        remembered.records.push(Record::new(slot as u8, unseal::<Bytes>(key, sealed)?));
                    }
                    _ => return Err(damaged("a record is in no known slot")),
                }
            }
            Ok(remembered)
        })
    }

    /// The next undecided instance, in an order of the store's own.
    pub fn open_after(&mut self, instance: Option<&Instance>) -> Result<Option<Instance>, Error> {
        let after = instance.map_or_else(Vec::new, instance_key);
        self.read(|view| {
            let later = (Bound::Excluded(after.as_slice()), Bound::Unbounded);
            let Some(entry) = view.pending.range(later).map_err(problem)?.next() else { return Ok(None) };
            let (key, sealed) = entry.map_err(problem)?;
            unseal::<()>(key.value(), sealed.value())?;
            whole(key.value()).map(Some).ok_or_else(|| damaged("a record belongs to no instance"))
        })
    }

    pub fn is_rejoining(&mut self) -> Result<bool, Error> {
        self.read(|view| {
            table::get(&view.facts, super::REJOINING_KEY)?.ok_or_else(|| damaged("an entry is missing"))
        })
    }

    pub fn fact<T: DeserializeOwned>(&mut self, topic: Topic, member: MemberId) -> Result<Option<T>, Error> {
        self.read(|view| table::get(&view.facts, &topic.key(member)))
    }

    /// Checks that a decision is intact and can be found by its name. Gives the length of its value.
    pub fn audit(&mut self, sequence: u64) -> Result<usize, Error> {
        self.read(|view| {
            let stored = view.decision(sequence)?;
            match view.find(&stored.instance)? {
                Some((indexed, _)) if indexed == sequence => Ok(stored.claim.value.bytes().len()),
                _ => Err(damaged("a decision is missing from its index")),
            }
        })
    }
}
