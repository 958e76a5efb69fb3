//! A durable Byzantine agreement node with TLS links and an HTTP API.

pub mod config;
