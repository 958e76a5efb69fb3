//! Checks signatures in batches, until a batch fails.

use crate::{MemberId, MemberSet, Scope, Signature, Statement};

/// A signature with what it is said to sign.
pub(super) type Signed = (MemberId, Statement, Signature);

/// After one failed batch an instance verifies singly, so bad signatures can waste only that one batch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Checker {
    poisoned: bool,
    caught: MemberSet,
}

impl Checker {
    /// How many signatures come before the first bad one.
    pub(super) fn valid_prefix(&mut self, scope: &Scope, items: &[Signed]) -> usize {
        if !self.poisoned && items.len() > 1 {
            if scope.verify_all(
                items.iter().map(|(signer, statement, signature)| (*signer, *statement, signature)),
            ) {
                return items.len();
            }
            self.poisoned = true;
        }
        items
            .iter()
            .take_while(|(signer, statement, signature)| scope.verify(*signer, statement, signature))
            .count()
    }

    pub(super) fn all_valid(&mut self, scope: &Scope, items: &[Signed]) -> bool {
        self.valid_prefix(scope, items) == items.len()
    }

    /// Members that have sent a bad signature of their own, and so are faulty.
    pub(super) fn caught(&self) -> &MemberSet {
        &self.caught
    }

    /// The signers whose signatures are bad. Each must have come from its signer.
    pub(super) fn forgers(&mut self, scope: &Scope, mut items: &[Signed]) -> Vec<MemberId> {
        let mut forgers = Vec::new();
        while let Some(((forger, ..), rest)) = items[self.valid_prefix(scope, items)..].split_first() {
            forgers.push(*forger);
            self.caught.insert(*forger);
            items = rest;
        }
        forgers
    }
}
