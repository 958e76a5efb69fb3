//! Protocols that run in lock-step rounds: the paper's two, and the two baselines that ignore predictions.
//!
//! A protocol is one `async fn` behind the [`Rounds`] trait, in which each `.await` ends a round. No runtime is
//! involved: [`Lockstep`] resumes the function once a round, and so turns it into a
//! [`Protocol`](crate::Protocol). [`Paper`] is the four built-in protocols, and [`Schedule`] says what each of
//! their rounds is for.
//!
//! All of them assume that a message arrives within its round. On a real network, with t < n/3, late messages
//! can leave an instance undecided or cost it strong unanimity, but never certify two values.
//! With t ≥ n/3, safety rests on timely messages.

mod adaptor;
mod group;
mod message;
mod paper;
mod payload;
mod rounds;
mod schedule;
mod signatures;
mod tally;
#[cfg(test)]
mod tests;

pub use adaptor::Lockstep;
pub use group::Group;
pub use message::Message;
pub use paper::Paper;
pub use payload::{Chain, Payload};
pub use rounds::{Inbox, Net, Rounds};
pub use schedule::{Round, Schedule, Task, round_ceiling};
