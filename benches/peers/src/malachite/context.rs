//! The types that Malachite leaves to its application, each as cheap as it can be. Values, digests and
//! signatures are Portent's, so that they cost both sides the same.

use std::fmt;
use std::sync::Arc;

use malachite_types as types;
use malachite_types::{LinearTimeouts, NilOrVal, Round, SignedExtension, VoteType, VotingPower};
use portent_core::{Digest, MemberId};
use serde::{Deserialize, Serialize};

use super::signing::Ed25519;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct App;

impl types::Context for App {
    type Address = Address;
    type Height = Height;
    type ProposalPart = NoPart;
    type Proposal = Proposal;
    type Validator = Validator;
    type ValidatorSet = Validators;
    type Timeouts = LinearTimeouts;
    type Value = Value;
    type Vote = Vote;
    type Extension = ();
    type SigningScheme = Ed25519;

    fn select_proposer<'a>(&self, validators: &'a Validators, _: Height, round: Round) -> &'a Validator {
        &validators.0[round.as_u32().unwrap_or(0) as usize % validators.0.len()]
    }

    fn new_proposal(
        &self,
        height: Height,
        round: Round,
        value: Value,
        pol_round: Round,
        from: Address,
    ) -> Proposal {
        Proposal { height, round, value, pol_round, from }
    }

    fn new_prevote(&self, height: Height, round: Round, value: NilOrVal<Digest>, from: Address) -> Vote {
        Vote { kind: VoteType::Prevote, height, round, value, from }
    }

    fn new_precommit(&self, height: Height, round: Round, value: NilOrVal<Digest>, from: Address) -> Vote {
        Vote { kind: VoteType::Precommit, height, round, value, from }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Address(pub MemberId);

impl types::Address for Address {}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Height(u64);

impl types::Height for Height {
    const ZERO: Self = Self(0);
    const INITIAL: Self = Self(1);

    fn increment_by(&self, heights: u64) -> Self {
        Self(self.0 + heights)
    }

    fn decrement_by(&self, heights: u64) -> Option<Self> {
        self.0.checked_sub(heights).map(Self)
    }

    fn as_u64(&self) -> u64 {
        self.0
    }
}

impl fmt::Display for Height {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Value(pub portent_core::Value);

impl types::Value for Value {
    type Id = Digest;

    fn id(&self) -> Digest {
        self.0.digest()
    }
}

/// A proposal carries its whole value, so nothing is streamed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoPart {}

impl types::ProposalPart<App> for NoPart {
    fn is_first(&self) -> bool {
        match *self {}
    }

    fn is_last(&self) -> bool {
        match *self {}
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    pub height: Height,
    pub round: Round,
    pub value: Value,
    pub pol_round: Round,
    pub from: Address,
}

impl types::Proposal<App> for Proposal {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &Value {
        &self.value
    }

    fn take_value(self) -> Value {
        self.value
    }

    fn pol_round(&self) -> Round {
        self.pol_round
    }

    fn validator_address(&self) -> &Address {
        &self.from
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub kind: VoteType,
    pub height: Height,
    pub round: Round,
    pub value: NilOrVal<Digest>,
    pub from: Address,
}

impl types::Vote<App> for Vote {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &NilOrVal<Digest> {
        &self.value
    }

    fn take_value(self) -> NilOrVal<Digest> {
        self.value
    }

    fn vote_type(&self) -> VoteType {
        self.kind
    }

    fn validator_address(&self) -> &Address {
        &self.from
    }

    fn extension(&self) -> Option<&SignedExtension<App>> {
        None
    }

    fn take_extension(&mut self) -> Option<SignedExtension<App>> {
        None
    }

    fn extend(self, _: SignedExtension<App>) -> Self {
        unreachable!("vote extensions are disabled")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validator {
    pub address: Address,
    pub key: ed25519_zebra::VerificationKey,
}

impl types::Validator<App> for Validator {
    fn address(&self) -> &Address {
        &self.address
    }

    fn public_key(&self) -> &ed25519_zebra::VerificationKey {
        &self.key
    }

    fn voting_power(&self) -> VotingPower {
        1
    }
}

/// Shared, since Malachite clones the set, and indexed by address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validators(pub Arc<[Validator]>);

impl types::ValidatorSet<App> for Validators {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn total_voting_power(&self) -> VotingPower {
        self.0.len() as VotingPower
    }

    fn get_by_address(&self, address: &Address) -> Option<&Validator> {
        self.0.get(address.0.index())
    }

    fn get_by_index(&self, index: usize) -> Option<&Validator> {
        self.0.get(index)
    }
}
