//! Writing the store: everything that a turn of the engine has changed, in one commit.

use std::collections::HashSet;

use portent_core::{Claim, Digest, Equivocation, Instance, MemberId, Record};
use redb::{ReadableTableMetadata, WriteTransaction};

use super::table::{self, Writing, between, instance_key, problem, put, slot_key};
use super::{OFFER_SLOT, Offer, Store, Topic, UNDECIDED_SLOT, begin, guarded};
use crate::suspicion::Verdict;
use crate::wire::Cursor;
use crate::{Effort, Error};

/// What the node stores beside the protocols' records and decisions.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub offers: Vec<(Instance, Offer)>,
    pub undecided: Vec<Instance>,
    pub cursors: Vec<(MemberId, Cursor)>,
    pub verdicts: Vec<(MemberId, Option<Verdict>)>,
    pub proofs: Vec<Equivocation>,
    pub has_rejoined: bool,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.offers.is_empty() && self.undecided.is_empty() && !self.has_facts()
    }

    fn has_facts(&self) -> bool {
        self.has_rejoined || !(self.cursors.is_empty() && self.verdicts.is_empty() && self.proofs.is_empty())
    }
}

impl Store {
    /// Returns once all of it is on disk. The decisions, none of which may be stored already, are logged in order.
    pub fn commit(
        &mut self,
        records: &[(&Instance, &Record)],
        decisions: &[(&Instance, &Claim, Option<Effort>)],
        changes: &Changes,
    ) -> Result<(), Error> {
        // A reader would keep the pages that this commit frees from being used again.
        self.view = None;
        (self.head, self.undecided) = guarded(&self.path, || {
            let transaction = begin(&self.database)?;
            let mut open = transaction.open_table(table::OPEN).map_err(problem)?;
            let decided: HashSet<&Instance> = decisions.iter().map(|(instance, ..)| *instance).collect();
            for (instance, record) in records.iter().filter(|(instance, _)| !decided.contains(instance)) {
                put(&mut open, &slot_key(&instance_key(instance), record.slot.into()), &record.bytes)?;
            }
            for (instance, offer) in &changes.offers {
                put(&mut open, &slot_key(&instance_key(instance), OFFER_SLOT), offer)?;
            }
            for instance in &changes.undecided {
                put(&mut open, &slot_key(&instance_key(instance), UNDECIDED_SLOT), &true)?;
            }
            let head = log(&transaction, &mut open, self.head, decisions)?;
            drop(open);
            let mut pending = transaction.open_table(table::PENDING).map_err(problem)?;
            let offered = changes.offers.iter().map(|(instance, _)| instance);
            for instance in
                records.iter().map(|(instance, _)| *instance).chain(offered).chain(&changes.undecided)
            {
                let key = instance_key(instance);
                if !decided.contains(instance) && table::get::<()>(&pending, &key)?.is_none() {
                    put(&mut pending, &key, &())?;
                }
            }
            for instance in decided {
                pending.remove(instance_key(instance).as_slice()).map_err(problem)?;
            }
            let undecided = pending.len().map_err(problem)?;
            drop(pending);
            if changes.has_facts() {
                write_facts(&transaction, changes)?;
            }
            transaction.commit().map_err(problem)?;
            Ok((head, undecided))
        })?;
        self.check_present()
    }
}

fn log(
    transaction: &WriteTransaction,
    open: &mut Writing<'_>,
    mut head: Cursor,
    decisions: &[(&Instance, &Claim, Option<Effort>)],
) -> table::Result<Cursor> {
    if decisions.is_empty() {
        return Ok(head);
    }
    let table = |definition| transaction.open_table(definition).map_err(problem);
    let (mut index, mut names, mut claims) =
        (table(table::INDEX)?, table(table::NAMES)?, table(table::CLAIMS)?);
    for (instance, claim, effort) in decisions {
        let key = instance_key(instance);
        let offer: Option<Offer> = table::get(open, &slot_key(&key, OFFER_SLOT))?;
        open.retain_in(between(&slot_key(&key, 0), &slot_key(&key, u16::MAX)), |_, _| false)
            .map_err(problem)?;

        let history = Digest::of_fields([head.history.as_slice(), &key]).0;
        head = Cursor { sequence: head.sequence + 1, history: std::array::from_fn(|index| history[index]) };
        put(&mut index, &key, &(head.sequence, offer))?;
        put(&mut names, &head.sequence.to_be_bytes(), &(instance, head.history))?;
        put(&mut claims, &head.sequence.to_be_bytes(), &(claim, effort))?;
    }
    Ok(head)
}

fn write_facts(transaction: &WriteTransaction, changes: &Changes) -> table::Result<()> {
    let mut facts = transaction.open_table(table::FACTS).map_err(problem)?;
    if changes.has_rejoined {
        put(&mut facts, super::REJOINING_KEY, &false)?;
    }
    for (peer, cursor) in &changes.cursors {
        put(&mut facts, &Topic::Cursor.key(*peer), cursor)?;
    }
    for proof in &changes.proofs {
        put(&mut facts, &Topic::Proof.key(proof.member), proof)?;
    }
    for (member, verdict) in &changes.verdicts {
        let key = Topic::Verdict.key(*member);
        match verdict {
            Some(verdict) => put(&mut facts, &key, verdict)?,
            None => drop(facts.remove(key.as_slice()).map_err(problem)?),
        }
    }
    Ok(())
}
