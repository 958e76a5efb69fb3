//! A node's prediction, and the evidence for it.
//!
//! Three sources can make a suspect: the monitors' files, verdicts that other tools push, and the built-in
//! monitor. A peer's list never does: it is only counted. Nothing here can delay an instance, and since
//! predictions only choose whom to wait for, nothing here bears on safety.

mod builtin;
mod config;
mod files;
mod report;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use portent_core::{MemberId, MemberSet};
use portent_monitors::text::escape;
use portent_monitors::{Evidence, Roster};

use self::builtin::Builtin;
pub use self::config::MonitorConfig;
use self::files::Followed;
pub use self::report::{MemberReport, MonitorReport, Reason, Verdict};

/// Whom a node suspects. Clones share one state, and no method but [`start`](Self::start) waits for I/O.
/// Numbers of members that the cluster does not have are ignored.
#[derive(Clone)]
pub struct Suspicions(Arc<Shared>);

struct Shared(Mutex<State>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        // Any state is a valid prediction, so one that a panic left behind will do.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct State {
    me: MemberId,
    roster: Arc<Roster>,
    files: Vec<Followed>,
    verdicts: BTreeMap<MemberId, Verdict>,
    builtin: Option<Builtin>,
    peers_lists: BTreeMap<MemberId, MemberSet>,
}

impl State {
    fn has(&self, member: MemberId) -> bool {
        member.index() < self.roster.names().len()
    }

    fn evidence(&self, now: Timestamp) -> impl Iterator<Item = (MemberId, &Evidence)> {
        let holding =
            self.files.iter().flat_map(|file| &file.evidence).filter(move |item| item.holds_at(now));
        holding.filter_map(|item| Some((id(item.index)?, item)))
    }

    fn verdicts(&self, now: Timestamp) -> impl Iterator<Item = (MemberId, &Verdict)> {
        self.verdicts
            .iter()
            .filter(move |(_, verdict)| now < verdict.expires)
            .map(|(&member, it)| (member, it))
    }

    fn prediction(&self, now: Timestamp, instant: Instant) -> MemberSet {
        let mut suspects: MemberSet = self.evidence(now).map(|(member, _)| member).collect();
        suspects.extend(self.verdicts(now).map(|(member, _)| member));
        if let Some(builtin) = &self.builtin {
            builtin.complete(&mut suspects, self.roster.max_faulty(), instant);
        }
        suspects
    }

    fn reasons(&self, now: Timestamp, instant: Instant) -> BTreeMap<MemberId, Vec<Reason>> {
        let mut reasons: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut add = |member, source: &str, record: &str, expires| {
            reasons.entry(member).or_default().push(Reason {
                source: escape(source),
                record: escape(record),
                expires,
            });
        };
        for (member, item) in self.evidence(now) {
            add(member, &format!("{}:{}", item.file, item.line), &item.to_string(), item.expires);
        }
        for (member, verdict) in self.verdicts(now) {
            add(member, &format!("pushed by {}", verdict.source), &verdict.reason, Some(verdict.expires));
        }
        for finding in self.builtin.iter().flat_map(|builtin| builtin.findings(instant)) {
            add(finding.member, "built-in", &finding.record, finding.remaining.map(report::from_now));
        }
        reasons
    }
}

fn id(index: usize) -> Option<MemberId> {
    index.try_into().ok().map(MemberId)
}

impl Suspicions {
    /// Starts following the files on threads of their own, and waits up to a second for their first reading. A
    /// file that is missing or broken is logged and shows in [`monitors`](Self::monitors).
    pub fn start(roster: Roster, me: MemberId, config: &MonitorConfig) -> Self {
        let suspicions = Self(Arc::new(Shared(Mutex::new(State {
            me,
            builtin: config.builtin.then(|| Builtin::new(roster.names().len(), me, Instant::now())),
            roster: Arc::new(roster),
            files: Vec::new(),
            verdicts: BTreeMap::new(),
            peers_lists: BTreeMap::new(),
        }))));
        files::start(&suspicions.0, config);
        if !config.files.is_empty() {
            suspicions.roster().shared_addresses().iter().for_each(|warning| tracing::warn!("{warning}"));
        }
        suspicions
    }

    fn roster(&self) -> Arc<Roster> {
        Arc::clone(&self.0.lock().roster)
    }

    /// The members suspected now.
    pub fn prediction(&self) -> MemberSet {
        self.0.lock().prediction(Timestamp::now(), Instant::now())
    }

    /// The prediction with its evidence: one item for each member, in order.
    pub fn report(&self) -> Vec<MemberReport> {
        let (state, now, instant) = (self.0.lock(), Timestamp::now(), Instant::now());
        let (suspects, mut reasons) = (state.prediction(now, instant), state.reasons(now, instant));
        let report = |(name, member): (&str, MemberId)| MemberReport {
            member: name.to_owned(),
            suspected: suspects.contains(member),
            reasons: reasons.remove(&member).filter(|_| suspects.contains(member)).unwrap_or_default(),
            peers_agreeing: state.peers_lists.values().filter(|list| list.contains(member)).count(),
        };
        state.roster.names().zip((0..=u16::MAX).map(MemberId)).map(report).collect()
    }

    /// How each monitor's file is doing.
    pub fn monitors(&self) -> Vec<MonitorReport> {
        self.0.lock().files.iter().map(|file| file.report.clone()).collect()
    }

    /// A warning if the files together accuse more members than can be faulty. It names the record that did it.
    pub fn too_many_suspects(&self) -> Option<String> {
        let state = self.0.lock();
        let evidence: Vec<_> = state.evidence(Timestamp::now()).map(|(_, item)| item.clone()).collect();
        state.roster.too_many_suspects(&evidence)
    }

    /// The members meant by a name, an address, a range or a host name, for tools that know only addresses.
    pub fn members_called(&self, text: &str) -> MemberSet {
        self.roster().find(text).into_iter().filter_map(id).collect()
    }

    /// Suspects a member until the verdict expires. It replaces any earlier verdict on that member.
    pub fn push(&self, member: MemberId, verdict: Verdict) {
        let mut state = self.0.lock();
        if state.has(member) {
            state.verdicts.insert(member, verdict);
        }
    }

    /// Withdraws the verdict on a member, and tells whether one was in force. Other sources may still accuse it.
    pub fn withdraw(&self, member: MemberId) -> bool {
        self.0.lock().verdicts.remove(&member).is_some_and(|verdict| Timestamp::now() < verdict.expires)
    }

    fn observe(&self, observation: impl FnOnce(&mut Builtin, Instant)) {
        if let Some(builtin) = &mut self.0.lock().builtin {
            observation(builtin, Instant::now());
        }
    }

    /// Suspects a member for good. The caller has verified the proof that `record` describes.
    pub(crate) fn convict(&self, member: MemberId, record: &str) {
        self.observe(|builtin, _| builtin.convict(member, record));
    }

    /// Says whether a member can be reached. All links start down.
    pub(crate) fn link(&self, member: MemberId, up: bool) {
        self.observe(|builtin, now| builtin.link(member, up, now));
    }

    /// Says that a wait for these members ran out.
    pub(crate) fn timed_out(&self, instance: &str, blamed: &MemberSet) {
        self.observe(|builtin, now| {
            blamed.iter().for_each(|member| builtin.timed_out(member, instance, now))
        });
    }

    /// Says that a member did its part in an instance.
    pub(crate) fn behaved(&self, member: MemberId) {
        self.observe(|builtin, now| builtin.behaved(member, now));
    }

    /// Notes a peer's latest list, which counts towards [`MemberReport::peers_agreeing`] and nothing else.
    pub(crate) fn peer_suspects(&self, peer: MemberId, list: MemberSet) {
        let mut state = self.0.lock();
        if state.has(peer) && peer != state.me {
            state.peers_lists.insert(peer, list);
        }
    }
}

impl fmt::Debug for Suspicions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Suspicions").field(&self.prediction()).finish()
    }
}
