//! Graded consensus with signatures, for t < n/2, after Momose and Ren (2021).
//!
//! Whoever votes has shown its certificate to all, so honest members vote for one value at most, and only that
//! value can have a quorum of votes. Whoever confirms has shown those votes to all, so grade 1 at one honest
//! member gives the value to every other.

use super::Party;
use super::graded_consensus::Grade;
use crate::lockstep::signatures::Checker;
use crate::lockstep::tally::Tally;
use crate::lockstep::{Group, Inbox, Payload};
use crate::{Certificate, FaultKind, Kind, MemberId, Position, Signature, Statement, Value};

pub(super) async fn graded_consensus_auth(party: &mut Party, group: Group, input: Value) -> (Value, Grade) {
    let position = party.position(group);
    let in_group = move |member| group.contains(member);
    let context = party.context().clone();
    let sign = |kind, value: &Value| context.sign(&Statement::new(kind, position, value.digest()));

    // Round 1: echo the input.
    party.send(group, Payload::Signed(input.clone(), sign(Kind::Echo, &input)));
    let inbox = party.end_round().await;
    let mut echoes = Ballots::read(party, &inbox, group, Kind::Echo, position);

    // Round 2: forward a quorum of echoes.
    let echoed = echoes.quorum();
    if let Some((value, certificate)) = &echoed {
        party.send(group, Payload::Echoes(value.clone(), certificate.clone()));
    }
    let mut certified: Vec<Value> = echoed.iter().map(|(value, _)| value.clone()).collect();
    let forwarded = party.end_round().await;
    party.read(&forwarded, in_group, |_, payload| {
        let Payload::Echoes(value, certificate) = payload else { return Err(FaultKind::Malformed) };
        if certified.len() < 2 && !certified.contains(value) {
            echoes.check(value, certificate)?;
            certified.push(value.clone());
        }
        Ok(())
    });
    drop((echoes, forwarded));

    // Round 3: vote for the value forwarded, if no other has a certificate.
    if let (Some((value, _)), 1) = (echoed, certified.len()) {
        party.send(group, Payload::Signed(value.clone(), sign(Kind::Vote, &value)));
    }
    let inbox = party.end_round().await;
    let mut votes = Ballots::read(party, &inbox, group, Kind::Vote, position);

    // Round 4: forward a quorum of votes, and confirm.
    let mut voted = votes.quorum().map(|(value, certificate)| {
        party.send(group, Payload::Confirmation(value.clone(), sign(Kind::Confirm, &value), certificate));
        value
    });
    let inbox = party.end_round().await;
    let confirmed = party.read(&inbox, in_group, |from, payload| {
        let Payload::Confirmation(value, signature, certificate) = payload else {
            return Err(FaultKind::Malformed);
        };
        votes.checker.check_sender(
            from,
            &Statement::new(Kind::Confirm, position, value.digest()),
            signature,
        )?;
        if voted.is_none() {
            votes.check(value, certificate)?;
            voted = Some(value.clone());
        }
        Ok(value)
    });

    match voted {
        Some(value) if Tally::of(confirmed).count(&value) >= group.quorum() => (value, Grade::One),
        voted => (voted.unwrap_or(input), Grade::Zero),
    }
}

/// A round's valid echoes or votes, in the order of their signers.
struct Ballots<'a> {
    group: Group,
    kind: Kind,
    position: Position,
    cast: Vec<(MemberId, &'a Value, &'a Signature)>,
    checker: Checker,
}

impl<'a> Ballots<'a> {
    fn read(party: &Party, inbox: &'a Inbox<Payload>, group: Group, kind: Kind, position: Position) -> Self {
        let mut checker = Checker::new(party.context());
        let cast = party.read(
            inbox,
            |from| group.contains(from),
            |from, payload| {
                let Payload::Signed(value, signature) = payload else { return Err(FaultKind::Malformed) };
                checker.check_sender(from, &Statement::new(kind, position, value.digest()), signature)?;
                Ok((from, value, signature))
            },
        );
        Self { group, kind, position, cast, checker }
    }

    /// The value that a quorum signed, with their signatures.
    fn quorum(&self) -> Option<(Value, Certificate)> {
        let value = Tally::of(self.cast.iter().map(|(_, value, _)| *value)).at_least(self.group.quorum())?;
        let signed = self.cast.iter().filter(|ballot| *ballot.1 == value).take(self.group.quorum());
        let certificate = signed.map(|(signer, _, signature)| (*signer, **signature)).collect();
        Some((value, certificate))
    }

    /// Checks a quorum that a peer forwards.
    fn check(&mut self, value: &Value, certificate: &Certificate) -> Result<(), FaultKind> {
        if !certificate.signatures().iter().all(|(signer, _)| self.group.contains(*signer)) {
            return Err(FaultKind::BadCertificate);
        }
        let holds = |signer, signature: &Signature| {
            let found = self.cast.binary_search_by_key(&signer, |ballot| ballot.0);
            found.is_ok_and(|index| self.cast[index] == (signer, value, signature))
        };
        let statement = Statement::new(self.kind, self.position, value.digest());
        self.checker.check_certificate(certificate, &statement, self.group.quorum(), holds)
    }
}
