//! The faulty members' keys, the honest signatures that they have seen, and the certificates that these make.

use std::collections::BTreeMap;

use portent_core::lockstep::Group;
use portent_core::{Certificate, Context, MemberId, Phase, Signature, Statement};

use crate::World;

pub(super) struct Ledger {
    pub(super) keys: BTreeMap<MemberId, Context>,
    seen: BTreeMap<Statement, Vec<(MemberId, Signature)>>,
    /// This round's answers, since every faulty member asks the same.
    made: BTreeMap<Statement, Option<Certificate>>,
}

impl Ledger {
    pub(super) fn new(world: &World) -> Self {
        let keys =
            world.faulty().iter().filter_map(|member| Some((member, world.context(member)?))).collect();
        Self { keys, seen: BTreeMap::new(), made: BTreeMap::new() }
    }

    /// Forgets all that was signed before the previous phase.
    pub(super) fn begin_round(&mut self, phase: Phase) {
        self.made.clear();
        self.seen.retain(|statement, _| statement.position.phase.next() >= phase);
    }

    pub(super) fn add(&mut self, statement: Statement, signer: MemberId, signature: Signature) {
        self.seen.entry(statement).or_default().push((signer, signature));
    }

    /// The honest signatures on a statement, then those that the group's faulty members can add.
    pub(super) fn signatures(
        &self,
        statement: Statement,
        group: Group,
    ) -> impl Iterator<Item = (MemberId, Signature)> {
        let own = self.keys.iter().filter(move |(member, _)| group.contains(**member));
        let own = own.map(move |(member, key)| (*member, key.sign(&statement)));
        self.seen.get(&statement).into_iter().flatten().copied().chain(own)
    }

    /// A valid certificate of `needed` signatures, if there are so many.
    pub(super) fn certificate(
        &mut self,
        statement: Statement,
        group: Group,
        needed: usize,
    ) -> Option<Certificate> {
        if let Some(made) = self.made.get(&statement) {
            return made.clone();
        }
        let own = self.keys.keys().filter(|member| group.contains(**member)).count();
        let enough = own + self.seen.get(&statement).map_or(0, Vec::len) >= needed;
        let made = enough.then(|| self.signatures(statement, group).take(needed).collect());
        self.made.entry(statement).or_insert(made).clone()
    }
}
