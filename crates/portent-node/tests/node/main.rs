//! The embedded node, and its formats. Traffic stays on loopback.
#![cfg(test)]

mod calls;
mod mutations;
mod recovery;
mod support;
mod vectors;
