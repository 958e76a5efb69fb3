//! Algorithm 6: Byzantine broadcast with an implicit committee, for all n senders at once.
//!
//! If at most k faulty members have a committee certificate, then for each sender the honest members that have
//! one return the same value; it is the sender's input if that is honest and certified, and ⊥ if it is not
//! certified.

use std::collections::BTreeMap;

use super::Party;
use crate::certificate::check_signers;
use crate::lockstep::signatures::Checker;
use crate::lockstep::{Chain, Payload};
use crate::{Certificate, Context, FaultKind, MemberId, MemberSet, Position, Value};

/// Two values from one sender prove it faulty, and a third would add nothing.
const MOST_VALUES: usize = 2;

/// The members whose committee certificates this one has seen.
pub(super) struct Committee {
    context: Context,
    position: Position,
    certificates: BTreeMap<MemberId, Certificate>,
    checker: Checker,
}

impl Committee {
    pub(super) fn new(context: &Context, position: Position, own: Option<Certificate>) -> Self {
        let certificates = own.map(|certificate| (context.me(), certificate)).into_iter().collect();
        Self { context: context.clone(), position, certificates, checker: Checker::new(context) }
    }

    /// cc_i, if it is a committee certificate.
    pub(super) fn own_certificate(&self) -> Option<&Certificate> {
        self.certificates.get(&self.context.me())
    }

    /// Checks that the member is in the committee. One valid certificate settles that for good.
    pub(super) fn admit(&mut self, member: MemberId, certificate: &Certificate) -> Result<(), FaultKind> {
        if !self.certificates.contains_key(&member) {
            let (statement, needed) =
                (Payload::election(self.position, member), self.context.cluster().one_honest());
            self.checker.check_certificate(certificate, &statement, needed, |_, _| false)?;
            self.certificates.insert(member, certificate.clone());
        }
        Ok(())
    }

    /// Definition 2, for a chain of distinct signers.
    fn check(&mut self, chain: &Chain, certificates: &[(MemberId, Certificate)]) -> Result<(), FaultKind> {
        for (signer, statement, signature) in chain.statements(self.position) {
            let attached = certificates.iter().find(|(member, _)| *member == signer);
            match attached {
                Some((_, certificate)) if self.checker.check(signer, &statement, signature) => {
                    self.admit(signer, certificate)?;
                }
                _ => return Err(FaultKind::BadCertificate),
            }
        }
        Ok(())
    }

    /// The chains as one message, with each signer's certificate once.
    fn message(&self, chains: Vec<Chain>) -> Payload {
        let signers = chains.iter().flat_map(|chain| &chain.links).map(|(signer, _)| *signer);
        let signers: MemberSet = signers.collect();
        let needed = self.certificates.iter().filter(|(member, _)| signers.contains(**member));
        let certificates = needed.map(|(member, certificate)| (*member, certificate.clone())).collect();
        Payload::Chains { chains, certificates }
    }
}

/// X_i, for each sender.
#[derive(Default)]
struct Extracted(BTreeMap<MemberId, Vec<Value>>);

impl Extracted {
    /// The test of lines 8 and 13.
    fn would_add(&self, chain: &Chain) -> bool {
        let held = chain.links.first().and_then(|(sender, _)| self.0.get(sender));
        held.is_none_or(|values| values.len() < MOST_VALUES && !values.contains(&chain.value))
    }

    fn add(&mut self, chain: &Chain) {
        if let Some((sender, _)) = chain.links.first() {
            self.0.entry(*sender).or_default().push(chain.value.clone());
        }
    }
}

/// Takes k + 1 rounds, and returns the output of each sender's instance that is not ⊥.
pub(super) async fn bb_with_implicit_committee(
    party: &mut Party,
    input: Value,
    k: usize,
    committee: &mut Committee,
) -> BTreeMap<MemberId, Value> {
    let (context, position) = (party.context().clone(), committee.position);
    let certified = committee.own_certificate().is_some();

    // Lines 1-4.
    let mut extracted = Extracted::default();
    let mut outgoing = Vec::new();
    if certified {
        let chain = Chain::start(&context, position, input);
        extracted.add(&chain);
        outgoing.push(chain);
    }

    for length in 1..=k + 1 {
        if !outgoing.is_empty() {
            party.net.broadcast(committee.message(std::mem::take(&mut outgoing)));
        }
        // Lines 5 and 11.
        let inbox = party.end_round().await;
        party.read(
            &inbox,
            |from| from != context.me(),
            |_, payload| {
                // Lines 7-10 and 12-13.
                for chain in new_chains(party, payload, length, &extracted, committee)? {
                    if extracted.would_add(chain) {
                        extracted.add(chain);
                        if certified && length <= k {
                            outgoing.push(chain.clone().extend(&context, position));
                        }
                    }
                }
                Ok(())
            },
        );
    }

    // Lines 14-16.
    let only_value = |(sender, values)| <[Value; 1]>::try_from(values).ok().map(|[value]| (sender, value));
    extracted.0.into_iter().filter_map(only_value).collect()
}

/// A message's chains that tell something new, if all of those are valid. The others cannot matter, so their
/// signatures are not looked at.
fn new_chains<'a>(
    party: &Party,
    payload: &'a Payload,
    length: usize,
    extracted: &Extracted,
    committee: &mut Committee,
) -> Result<Vec<&'a Chain>, FaultKind> {
    let Payload::Chains { chains, certificates } = payload else { return Err(FaultKind::Malformed) };
    if chains.iter().any(|chain| chain.links.len() != length) {
        return Err(FaultKind::BadCertificate);
    }
    let mut seen: [MemberSet; MOST_VALUES] = Default::default();
    let mut senders = chains.iter().filter_map(|chain| chain.links.first()).map(|(sender, _)| *sender);
    let has_room = |sender| seen.iter_mut().any(|senders| senders.insert(sender));
    if certificates.len() > party.cluster().size() || !senders.all(has_room) {
        return Err(FaultKind::Malformed);
    }
    let new: Vec<&Chain> = chains.iter().filter(|chain| extracted.would_add(chain)).collect();
    for chain in &new {
        let signers = chain.links.iter().map(|(signer, _)| *signer);
        check_signers(committee.context.scope(), signers, length).map_err(|_| FaultKind::BadCertificate)?;
        committee.check(chain, certificates)?;
        if !party.is_valid(&chain.value) {
            return Err(FaultKind::InvalidValue);
        }
    }
    Ok(new)
}
