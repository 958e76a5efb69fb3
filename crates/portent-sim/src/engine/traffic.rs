//! Counts the honest members' messages.

use std::collections::BTreeMap;

use portent_core::{MemberId, MemberSet};

use crate::Time;

#[derive(Default)]
pub(super) struct Traffic {
    pub(super) messages: u64,
    pub(super) bytes: u64,
    /// Whom each sender has reached with what it sent in a round.
    reached: BTreeMap<(u64, MemberId), MemberSet>,
}

impl Traffic {
    /// Counts a message as it falls due.
    pub(super) fn count(&mut self, from: MemberId, sent: Time, size: usize, to: &[MemberId]) {
        let reached = self.reached.entry((sent.whole_rounds(), from)).or_default();
        self.messages += to.iter().filter(|member| reached.insert(**member)).count() as u64;
        self.bytes += (size * to.len()) as u64;
    }

    /// Forgets the rounds whose messages have all arrived.
    pub(super) fn forget_before(&mut self, sent: Time) {
        while let Some(oldest) =
            self.reached.first_entry().filter(|entry| entry.key().0 < sent.whole_rounds())
        {
            oldest.remove();
        }
    }
}
