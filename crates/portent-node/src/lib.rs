//! A durable Byzantine agreement node with TLS links and an HTTP API.

pub mod api;
pub mod config;
pub mod json;
pub mod suspicion;
