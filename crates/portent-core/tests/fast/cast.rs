//! A cluster whose every key the test holds, so that it can write any member's part.

use std::sync::Arc;

use portent_core::fast::{
    Basis, CitedGiveUp, CitedOffer, Evidence, GiveUp, Lock, Message, Proposal, SuspectList,
};
use portent_core::{
    Certificate, Cluster, Context, Instance, MemberId, MemberSet, Phase, ProtocolKind, Signing, Value,
};

pub fn set(members: impl IntoIterator<Item = u16>) -> MemberSet {
    members.into_iter().map(MemberId).collect()
}

#[derive(Clone)]
pub struct Cast(pub Vec<Context>);

impl Cast {
    pub fn new(size: usize) -> Self {
        Self::of(size, Instance::agreement("test"))
    }

    pub fn of(size: usize, instance: Instance) -> Self {
        let (_, members) =
            Cluster::simulated("test", ProtocolKind::Fast, size, None, Signing::Tokens).unwrap();
        Self(
            members
                .iter()
                .map(|member| Context::new(member, instance.clone()).with_first_leader(MemberId(0)))
                .collect(),
        )
    }

    pub fn context(&self, member: u16) -> &Context {
        &self.0[usize::from(member)]
    }

    pub fn offer(&self, member: u16, value: &str) -> Message {
        Message::offer(self.context(member), value.into(), set([]))
    }

    pub fn prepare(&self, member: u16, phase: u32, value: &str) -> Message {
        Message::prepare(self.context(member), Phase(phase), Value::from(value).digest())
    }

    pub fn commit(&self, member: u16, phase: u32, value: &str) -> Message {
        Message::commit(self.context(member), Phase(phase), Value::from(value).digest())
    }

    pub fn certificate(&self, members: &[u16], vote: impl Fn(u16) -> Message) -> Certificate {
        members.iter().map(|member| (MemberId(*member), vote(*member).signed().unwrap().1)).collect()
    }

    pub fn lock(&self, members: &[u16], phase: u32, value: &str) -> Lock {
        Lock::new(
            Phase(phase),
            value.into(),
            self.certificate(members, |member| self.prepare(member, phase, value)),
        )
    }

    pub fn give_up_suspecting(
        &self,
        member: u16,
        phase: u32,
        lock: Option<Lock>,
        suspects: MemberSet,
    ) -> Arc<GiveUp> {
        let list = SuspectList::new(self.context(member), suspects);
        Arc::new(GiveUp::new(self.context(member), Phase(phase), lock, list, Evidence::default()))
    }

    pub fn give_up(&self, member: u16, phase: u32, lock: Option<Lock>) -> Message {
        Message::GiveUp(self.give_up_suspecting(member, phase, lock, set([])))
    }

    pub fn cited_give_up(&self, member: u16, phase: u32, lock: Option<Lock>) -> CitedGiveUp {
        self.give_up_suspecting(member, phase, lock, set([])).cite()
    }

    pub fn cited_offer(&self, member: u16, value: &str) -> CitedOffer {
        let Message::Offer(offer) = self.offer(member, value) else { unreachable!() };
        offer.cite()
    }

    /// A proposal at the member's position in the first lap, with no evidence.
    pub fn proposal(
        &self,
        member: u16,
        phase: u32,
        value: &str,
        give_ups: Vec<CitedGiveUp>,
        basis: Basis,
    ) -> Proposal {
        Proposal::new(
            self.context(member),
            Phase(phase),
            member.into(),
            value.into(),
            give_ups,
            basis,
            Evidence::default(),
        )
    }
}
