//! The command as users run it: real processes, real files, and traffic on loopback only.
#![cfg(test)]

mod api;
mod bad_input;
mod demo;
mod nodes;
mod openapi;
mod support;
