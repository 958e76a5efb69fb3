//! The paper's claims, checked on simulated runs of the lock-step protocols.
#![allow(clippy::unwrap_used, reason = "helpers fail as the tests that call them do")]

mod algorithms;
mod classification;
mod keys;
mod messages;
mod network;
mod rounds;
mod runs;
