//! What both sides are given: the network, the timeout, the inputs and the faulty members.

use std::time::Duration;

use portent_core::{Digest, MemberId, MemberSet, ProtocolKind, Recipients, Value};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

/// Every message takes this long.
pub const DELAY: Duration = Duration::from_millis(10);

/// Portent's Δ, and each of Malachite's propose, prevote and precommit timeouts.
pub const TIMEOUT: Duration = Duration::from_millis(100);

/// What the faulty members do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Behaviour {
    /// They send nothing.
    Silent,
    /// They keep up with the protocol, but show each half of the cluster another value, and vote only for values
    /// that nobody holds.
    Equivocating,
}

impl Behaviour {
    pub const ALL: [Self; 2] = [Self::Silent, Self::Equivocating];

    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Equivocating => "equivocating",
        }
    }
}

/// Members lead in the order of their numbers, from 0.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub size: usize,
    pub faulty: MemberSet,
    pub behaviour: Behaviour,
}

impl Scenario {
    pub fn no_faults(size: usize) -> Self {
        Self { size, faulty: MemberSet::new(), behaviour: Behaviour::Silent }
    }

    /// The first t of these members are faulty.
    fn placed(size: usize, behaviour: Behaviour, places: impl IntoIterator<Item = usize>) -> Self {
        Self { size, faulty: places.into_iter().take(max_faulty(size)).map(member).collect(), behaviour }
    }

    pub fn faulty_first(size: usize, behaviour: Behaviour) -> Self {
        Self::placed(size, behaviour, 0..)
    }

    pub fn faulty_at_random(size: usize, behaviour: Behaviour, seed: u64) -> Self {
        let mut places: Vec<usize> = (0..size).collect();
        places.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        Self::placed(size, behaviour, places)
    }

    pub fn members(&self) -> impl Iterator<Item = MemberId> + use<> {
        (0..self.size).map(member)
    }

    pub fn honest(&self) -> MemberSet {
        self.members().filter(|id| !self.faulty.contains(*id)).collect()
    }

    pub fn is_silent(&self, id: MemberId) -> bool {
        self.behaviour == Behaviour::Silent && self.faulty.contains(id)
    }

    /// The stories that a member tells: none if it is honest, else one to the even members and one to the odd.
    pub fn faces(&self, id: MemberId) -> Vec<Face> {
        let face = |parity: u16| Face {
            to: Recipients::Some(self.members().filter(|peer| peer.0 % 2 == parity).collect()),
            value: format!("member {id} to half {parity}").into(),
            vote: Digest::of(format!("nobody's value, from member {id} to half {parity}").as_bytes()),
        };
        if self.faulty.contains(id) { vec![face(0), face(1)] } else { Vec::new() }
    }
}

/// What an equivocating member tells half of the cluster.
pub struct Face {
    pub to: Recipients,
    pub value: Value,
    pub vote: Digest,
}

/// t.
pub fn max_faulty(size: usize) -> usize {
    ProtocolKind::Fast.most_faulty(size)
}

/// n − t.
pub fn quorum(size: usize) -> usize {
    size - max_faulty(size)
}

pub fn member(index: usize) -> MemberId {
    MemberId(index.try_into().expect("clusters here are small"))
}

/// 64 bytes that differ for each member, so that on both sides it takes a leader to choose.
pub fn input(id: MemberId) -> Value {
    format!("{:>64}", id.0).into()
}
