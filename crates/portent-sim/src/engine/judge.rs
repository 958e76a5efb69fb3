//! Watches the honest members, checks the properties, and keeps the trace.

use std::collections::BTreeMap;

use portent_core::{Claim, Decision, Envelope, Fault, MemberId, MemberSet, Note, Value};

use super::traffic::Traffic;
use crate::{
    Event, EventKind, Outcome, Property, Subject, Time, Violation, World, format_members, lower_bound,
};

pub(super) struct Judge<'a> {
    world: &'a World,
    pub(super) now: Time,
    pub(super) traffic: Traffic,
    pub(super) delivered: u64,
    /// Who has yet to settle. A member that crashes for good is excused.
    unsettled: MemberSet,
    uncertified: MemberSet,
    last_output: Time,
    outputs: BTreeMap<MemberId, Value>,
    certificates: BTreeMap<MemberId, Claim>,
    misclassified: MemberSet,
    faults: u64,
    violations: BTreeMap<Property, String>,
    trace: Vec<Event>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(world: &'a World, certifies: bool) -> Self {
        let expected = world.honest().difference(&world.setup().timing.gone_for_good());
        Self {
            world,
            now: Time::ZERO,
            traffic: Traffic::default(),
            delivered: 0,
            uncertified: if certifies { expected.clone() } else { MemberSet::new() },
            unsettled: expected,
            last_output: Time::ZERO,
            outputs: BTreeMap::new(),
            certificates: BTreeMap::new(),
            misclassified: MemberSet::new(),
            faults: 0,
            violations: BTreeMap::new(),
            trace: Vec::new(),
        }
    }

    pub(super) fn all_settled(&self) -> bool {
        self.unsettled.is_empty()
    }

    pub(super) fn is_over(&self) -> bool {
        self.all_settled() && self.uncertified.is_empty()
    }

    pub(super) fn record(&mut self, member: MemberId, kind: impl FnOnce(&Self) -> EventKind) {
        if self.world.setup().trace {
            self.trace.push(Event { time: self.now, member, kind: kind(self) });
        }
    }

    pub(super) fn violated(&mut self, property: Property, detail: String) {
        self.violations.entry(property).or_insert(detail);
    }

    /// What an agreed value means to the user.
    fn payload(&self, value: &Value) -> Option<Value> {
        match self.world.setup().sender {
            None => Some(value.clone()),
            Some(_) => Envelope::open(value).map(|envelope| envelope.payload.into()),
        }
    }

    fn text(&self, value: &Value) -> Option<String> {
        self.payload(value).as_ref().map(as_text)
    }

    fn quoted(&self, value: &Value) -> String {
        self.text(value).map_or_else(|| "no value".to_owned(), |text| format!("{text:?}"))
    }

    pub(super) fn began(&mut self, member: MemberId) {
        self.record(member, |Self { world, .. }| EventKind::Began {
            input: world.input(member).map(as_text),
            suspects: world.prediction(member).clone(),
        });
    }

    pub(super) fn note(&mut self, member: MemberId, note: Note) {
        if let Note::Classified { trusted, .. } = &note {
            let honest = self.world.honest();
            self.misclassified
                .extend(trusted.difference(honest).iter().chain(honest.difference(trusted).iter()));
        }
        if !self.world.setup().trace {
            return;
        }
        let kind = match note {
            Note::Classified { trusted, .. } => EventKind::Classified { trusted },
            Note::Entered { phase, .. } => EventKind::Entered { phase },
            Note::Acted { phase, action, value, leader, .. } => {
                EventKind::Acted { phase, action, value: value.and_then(|value| self.text(&value)), leader }
            }
            Note::Timeout { phase, blamed, .. } => EventKind::Timeout { phase, blamed },
            Note::TooEarly { from, .. } | Note::LateFrame { from, .. } => EventKind::Untimely { from },
            Note::Undecided => EventKind::Undecided,
            _ => return,
        };
        self.record(member, |_| kind);
    }

    pub(super) fn fault(&mut self, member: MemberId, fault: &Fault) {
        let (culprit, fault) = (fault.member, fault.kind.name());
        self.faults += 1;
        self.record(member, |_| EventKind::Fault { culprit, fault });
        if self.world.honest().contains(culprit) {
            self.violated(
                Property::Accuracy,
                format!("member {member} reported honest member {culprit}: {fault}"),
            );
        }
    }

    pub(super) fn output(&mut self, member: MemberId, value: Value) {
        self.record(member, |judge| EventKind::Output { value: judge.text(&value) });
        if let Some((other, theirs)) = self.outputs.first_key_value().filter(|(_, theirs)| **theirs != value)
        {
            let (ours, theirs) = (self.quoted(&value), self.quoted(theirs));
            let detail = format!("member {member} settled on {ours}, and member {other} on {theirs}");
            self.violated(Property::Agreement, detail);
        }
        if self.unsettled.remove(member) {
            self.last_output = self.now;
        }
        self.outputs.entry(member).or_insert(value);
    }

    pub(super) fn certified(&mut self, member: MemberId, decision: &Decision) {
        let claim = decision.claim();
        if !self.outputs.contains_key(&member) {
            self.output(member, claim.value.clone());
        }
        self.record(member, |judge| EventKind::Certified {
            phase: claim.phase,
            value: judge.text(&claim.value),
        });
        let first = self.certificates.first_key_value();
        let problem = match first {
            Some((_, verified)) if verified == claim => None,
            Some((other, theirs)) if theirs.value != claim.value => {
                Some(format!("is for another value than that of member {other}"))
            }
            _ => {
                claim.clone().verify(self.world.scope()).err().map(|error| format!("does not hold: {error}"))
            }
        };
        // Equal claims share one copy, which at n = 1000 saves tens of megabytes.
        let claim = first.map(|(_, first)| first).filter(|first| *first == claim).unwrap_or(claim).clone();
        if let Some(problem) = problem {
            self.violated(Property::Certificate, format!("the certificate of member {member} {problem}"));
        }
        self.uncertified.remove(member);
        self.certificates.insert(member, claim);
    }

    /// Strong unanimity, or a broadcast's validity.
    fn check_value(&mut self) {
        let world = self.world;
        let mut inputs = world.honest().iter().filter_map(|member| world.input(member));
        let Some(due) = inputs.next().filter(|first| inputs.all(|input| input == *first)) else { return };
        let excused =
            world.setup().sender.is_some_and(|sender| world.setup().timing.gone_for_good().contains(sender));
        let is_wrong = |value: &Value| self.payload(value).map_or(!excused, |payload| payload != *due);
        if let Some((member, value)) = self.outputs.iter().find(|(_, value)| is_wrong(value)) {
            let (property, who) = match world.setup().sender {
                None => (Property::Unanimity, "all honest members offered"),
                Some(_) => (Property::Validity, "the honest sender gave"),
            };
            let (due, found) = (as_text(due), self.quoted(value));
            self.violated(property, format!("{who} {due:?}, but member {member} settled on {found}"));
        }
    }

    fn check_termination(&mut self, ends_without_sender: bool) {
        let setup = self.world.setup();
        let failed = self.world.faulty().union(&setup.timing.gone_for_good());
        let sender_failed = setup.sender.is_some_and(|sender| failed.contains(sender));
        if self.is_over() || (sender_failed && !ends_without_sender && self.outputs.is_empty()) {
            return;
        }
        let (lacking, what) =
            if self.all_settled() { (&self.uncertified, "certificate") } else { (&self.unsettled, "value") };
        let detail =
            format!("no {what} at members {} when the run ended at {} Δ", format_members(lacking), self.now);
        self.violated(Property::Termination, detail);
    }

    pub(super) fn verdict<M>(mut self, subject: &dyn Subject<M>) -> Outcome {
        let (world, setup) = (self.world, self.world.setup());
        self.check_value();
        self.check_termination(subject.ends_without_sender());
        let misclassified = self.misclassified.len();
        let time = self.all_settled().then_some(self.last_output);
        let rounds = time.map(Time::rounds);
        let ceiling = subject.ceiling(world, misclassified).filter(|_| setup.timing.is_lockstep());
        if let Some((rounds, ceiling)) = rounds.zip(ceiling).filter(|(rounds, ceiling)| rounds > ceiling) {
            self.violated(
                Property::Ceiling,
                format!("the run took {rounds} rounds, and {ceiling} are proven"),
            );
        }
        let (n, t, f) = (setup.n, world.cluster().max_faulty(), world.faulty().len());
        Outcome {
            protocol: setup.protocol,
            n,
            t,
            f,
            seed: setup.seed,
            faulty: world.faulty().clone(),
            sender: setup.sender,
            wrong_bits: world.wrong_bits(),
            misclassified,
            doubtful: world.doubtful().len(),
            rounds,
            time,
            lower_bound: lower_bound(n, t, f, world.wrong_bits()),
            ceiling,
            messages: self.traffic.messages,
            bytes: self.traffic.bytes,
            delivered: self.delivered,
            faults: self.faults,
            certified: self.certificates.len(),
            decisions: self.outputs.iter().map(|(member, value)| (*member, self.text(value))).collect(),
            violations: self
                .violations
                .into_iter()
                .map(|(property, detail)| Violation { property, detail })
                .collect(),
            trace: self.trace,
        }
    }
}

fn as_text(value: &Value) -> String {
    String::from_utf8_lossy(value.bytes()).into_owned()
}
