//! One run, event by event.

use portent_core::{MemberId, MemberSet, Phase};
use serde::Serialize;

use crate::Time;

/// Something that happened at one member. In JSON, the fields of `kind` stand beside the others.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// When.
    pub time: Time,
    /// Where.
    pub member: MemberId,
    /// What.
    #[serde(flatten)]
    pub kind: EventKind,
}

/// What can happen. Values are given as text, and in a broadcast without the sender's signature. Of a faulty
/// member there is only what it [`Sent`](Self::Sent).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant documents its fields")]
pub enum EventKind {
    /// It begins with this input and this prediction.
    #[non_exhaustive]
    Began { input: Option<String>, suspects: MemberSet },
    /// The vote on the predictions has left it trusting these members.
    #[non_exhaustive]
    Classified { trusted: MemberSet },
    /// It has entered a phase.
    #[non_exhaustive]
    Entered { phase: Phase },
    /// It has taken a step of the protocol, holding this value and following this leader.
    #[non_exhaustive]
    Acted { phase: Phase, action: &'static str, value: Option<String>, leader: Option<MemberId> },
    /// A wait has run out, for which it blames this member.
    #[non_exhaustive]
    Timeout { phase: Phase, blamed: Option<MemberId> },
    /// It has sent a message of this kind and size to these members, or with `to` absent to all.
    #[non_exhaustive]
    Sent { message: &'static str, bytes: usize, to: Option<MemberSet> },
    /// The message that it has just sent to this member will not arrive.
    #[non_exhaustive]
    Lost { to: MemberId },
    /// Its link to this peer works again.
    #[non_exhaustive]
    Reconnected { peer: MemberId },
    /// It has dropped this member's message, which came too late or too early.
    #[non_exhaustive]
    Untimely { from: MemberId },
    /// It has seen the culprit misbehave.
    #[non_exhaustive]
    Fault { culprit: MemberId, fault: &'static str },
    /// It has settled on this value, or in a broadcast on none. The run's rounds end at the last of these.
    #[non_exhaustive]
    Output { value: Option<String> },
    /// It holds a certificate for this value.
    #[non_exhaustive]
    Certified { phase: Phase, value: Option<String> },
    /// Its rounds are over, and it has no certificate.
    Undecided,
    /// It has lost all that it had not stored.
    Crashed,
    /// It runs again.
    Restarted,
}
