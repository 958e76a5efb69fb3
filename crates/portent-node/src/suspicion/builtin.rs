//! The built-in monitor: what a node can tell from its own links and timers. It has no clock of its own.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use portent_core::{MemberId, MemberSet};

/// A link may be down for this long, as at start or in a restart, before its member is suspected.
const LINK_GRACE: Duration = Duration::from_secs(2);

/// The first penalty. Each later one is twice the one before.
const FIRST_PENALTY: Duration = Duration::from_secs(20);
const LONGEST_PENALTY: Duration = Duration::from_hours(1);

/// A member that gives no cause for this long after a penalty starts afresh.
const MEMORY: Duration = Duration::from_hours(24);

/// So does one that behaves for this many laps of the order. A member that stalls only when it leads behaves in
/// most instances, but not for a whole lap.
const LAPS_TO_FORGIVE: usize = 20;

/// What the node has seen of each member.
pub(super) struct Builtin {
    me: MemberId,
    members: Vec<Conduct>,
}

struct Conduct {
    conviction: Option<String>,
    /// While its link is down, the time from which that counts against it.
    unreachable_from: Option<Instant>,
    /// Whether it has come back from an outage since it was last forgiven.
    has_returned: bool,
    ever_linked: bool,
    penalty: Option<Penalty>,
    /// The instances in which it has behaved since its last offence or penalty.
    good_instances: usize,
}

struct Penalty {
    offence: String,
    /// How many penalties it has had since it was last forgiven, this one included.
    strikes: u32,
    since: Instant,
}

impl Penalty {
    fn end(&self) -> Instant {
        let doubled = FIRST_PENALTY.saturating_mul(2_u32.saturating_pow(self.strikes - 1));
        self.since + doubled.min(LONGEST_PENALTY)
    }
}

/// Why the built-in monitor suspects a member.
pub(super) struct Finding {
    pub member: MemberId,
    pub record: String,
    pub remaining: Option<Duration>,
}

impl Conduct {
    fn is_unreachable(&self, now: Instant) -> bool {
        self.unreachable_from.is_some_and(|from| from <= now)
    }

    fn serving(&self, now: Instant) -> Option<&Penalty> {
        self.penalty.as_ref().filter(|penalty| now < penalty.end())
    }

    fn penalise(&mut self, offence: String, now: Instant) {
        let strikes = match &self.penalty {
            // One stall shows in all the instances that were open, and is one strike.
            Some(penalty) if now < penalty.end() => penalty.strikes,
            Some(penalty) if now < penalty.end() + MEMORY => penalty.strikes.saturating_add(1),
            _ => 1,
        };
        self.penalty = Some(Penalty { offence, strikes, since: now });
        self.good_instances = 0;
    }
}

impl Builtin {
    pub fn new(size: usize, me: MemberId, now: Instant) -> Self {
        let conduct = |index| Conduct {
            conviction: None,
            unreachable_from: (index != me.index()).then(|| now + LINK_GRACE),
            has_returned: false,
            ever_linked: false,
            penalty: None,
            good_instances: 0,
        };
        Self { me, members: (0..size).map(conduct).collect() }
    }

    fn peer(&mut self, member: MemberId) -> Option<&mut Conduct> {
        self.members.get_mut(member.index()).filter(|_| member != self.me)
    }

    pub fn convict(&mut self, member: MemberId, record: &str) {
        if let Some(conduct) = self.members.get_mut(member.index()) {
            conduct.conviction.get_or_insert_with(|| record.to_owned());
        }
    }

    pub fn link(&mut self, member: MemberId, up: bool, now: Instant) {
        let Some(conduct) = self.peer(member) else { return };
        if !up {
            conduct.unreachable_from.get_or_insert(now + LINK_GRACE);
            return;
        }
        // Starting late is no offence, and one outage is forgiven at once. A link that comes and goes is not.
        if conduct.is_unreachable(now) && conduct.ever_linked {
            if conduct.has_returned {
                conduct.penalise("has been unreachable again and again".to_owned(), now);
            }
            (conduct.has_returned, conduct.good_instances) = (true, 0);
        }
        (conduct.unreachable_from, conduct.ever_linked) = (None, true);
    }

    pub fn timed_out(&mut self, member: MemberId, instance: &str, now: Instant) {
        let Some(conduct) = self.peer(member) else { return };
        match &mut conduct.unreachable_from {
            // The outage explains the wait, and the member's return will settle it.
            Some(from) => *from = now.min(*from),
            None => conduct.penalise(format!("held up a phase of {instance:?}"), now),
        }
    }

    pub fn behaved(&mut self, member: MemberId, now: Instant) {
        let enough = LAPS_TO_FORGIVE * self.members.len();
        // A suspect does not lead, so what it does during a penalty shows nothing.
        let Some(conduct) = self.peer(member).filter(|conduct| conduct.serving(now).is_none()) else {
            return;
        };
        conduct.good_instances = conduct.good_instances.saturating_add(1);
        if conduct.good_instances >= enough {
            (conduct.penalty, conduct.has_returned) = (None, false);
        }
    }

    fn conducts(&self) -> impl Iterator<Item = (MemberId, &Conduct)> {
        (0..=u16::MAX).map(MemberId).zip(&self.members)
    }

    /// Adds the convicted to `suspects`, and then as many guesses as fit within `max_faulty`.
    pub fn complete(&self, suspects: &mut MemberSet, max_faulty: usize, now: Instant) {
        suspects.extend(self.conducts().filter(|(_, it)| it.conviction.is_some()).map(|(member, _)| member));
        // The latest offender goes first, so a wrong guess gives way to whoever is holding things up now.
        let rank = |(member, conduct): (MemberId, &Conduct)| {
            let rank = (conduct.is_unreachable(now), conduct.serving(now).map(|penalty| penalty.since));
            (rank != (false, None) && !suspects.contains(member)).then_some((Reverse(rank), member))
        };
        let mut guesses: Vec<_> = self.conducts().filter_map(rank).collect();
        guesses.sort_unstable();
        let room = max_faulty.saturating_sub(suspects.len());
        suspects.extend(guesses.into_iter().take(room).map(|(_, member)| member));
    }

    /// All that is held against the members, whether or not it fits into the prediction.
    pub fn findings(&self, now: Instant) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (member, conduct) in self.conducts() {
            let mut find = |record, remaining| findings.push(Finding { member, record, remaining });
            if let Some(record) = &conduct.conviction {
                find(record.clone(), None);
            }
            if conduct.is_unreachable(now) {
                find("is unreachable".to_owned(), None);
            }
            if let Some(penalty) = conduct.serving(now) {
                find(format!("{} (strike {})", penalty.offence, penalty.strikes), Some(penalty.end() - now));
            }
        }
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PEER: MemberId = MemberId(1);

    /// Member 0 of seven, with all its links up, and a clock in seconds.
    fn linked() -> (Builtin, impl Fn(u64) -> Instant) {
        let start = Instant::now();
        let mut monitor = Builtin::new(7, MemberId(0), start);
        (1..7).for_each(|peer| monitor.link(MemberId(peer), true, start));
        (monitor, move |seconds| start + Duration::from_secs(seconds))
    }

    fn suspects(monitor: &Builtin, others: &[u16], now: Instant) -> Vec<u16> {
        let mut suspects = others.iter().copied().map(MemberId).collect();
        monitor.complete(&mut suspects, 2, now);
        suspects.iter().map(|member| member.0).collect()
    }

    fn penalty_seconds(monitor: &mut Builtin, now: Instant) -> u64 {
        monitor.timed_out(PEER, "a", now);
        monitor.findings(now)[0].remaining.unwrap().as_secs()
    }

    #[test]
    fn each_penalty_is_longer_up_to_a_limit() {
        let (mut monitor, at) = linked();
        assert_eq!([0, 1, 21, 61].map(|time| penalty_seconds(&mut monitor, at(time))), [20, 20, 40, 80]);
        assert_eq!([140, 141].map(|time| suspects(&monitor, &[], at(time))), [vec![1], vec![]]);
        let longest = (1..50).map(|hour| penalty_seconds(&mut monitor, at(hour * 3600))).last();
        assert_eq!(longest, Some(3600));
        assert_eq!(penalty_seconds(&mut monitor, at(100 * 3600)), 20);
    }

    #[test]
    fn only_long_good_conduct_after_a_penalty_wipes_the_slate() {
        for (good_instances, time, next_penalty) in [(140, 30, 20), (139, 30, 40), (1000, 10, 40)] {
            let (mut monitor, at) = linked();
            monitor.timed_out(PEER, "a", at(0));
            (0..good_instances).for_each(|_| monitor.behaved(PEER, at(time)));
            assert_eq!(penalty_seconds(&mut monitor, at(40)), next_penalty);
        }
    }

    #[test]
    fn one_outage_is_forgiven_on_return_and_the_next_is_not() {
        let (mut monitor, at) = linked();
        monitor.link(PEER, false, at(0));
        assert_eq!([1, 2].map(|time| suspects(&monitor, &[], at(time))), [vec![], vec![1]]);
        monitor.timed_out(PEER, "a", at(3));
        monitor.link(PEER, true, at(5));
        assert!(suspects(&monitor, &[], at(5)).is_empty());
        monitor.link(PEER, false, at(10));
        monitor.link(PEER, true, at(15));
        assert_eq!([34, 35].map(|time| suspects(&monitor, &[], at(time))), [vec![1], vec![]]);
    }

    #[test]
    fn guesses_fill_the_list_only_up_to_t_and_proofs_always_count() {
        let (mut monitor, at) = linked();
        (0..9).for_each(|member| monitor.timed_out(MemberId(member), "a", at(member.into())));
        assert_eq!(suspects(&monitor, &[], at(9)), [5, 6]);
        assert_eq!(suspects(&monitor, &[1], at(9)), [1, 6]);
        monitor.link(MemberId(2), false, at(9));
        assert_eq!(suspects(&monitor, &[1], at(11)), [1, 2]);
        monitor.convict(MemberId(3), "signed two offers");
        assert_eq!(suspects(&monitor, &[1, 4], at(1_000_000)), [1, 3, 4]);
    }
}
