//! How the node is doing.

use axum::Json;
use axum::extract::State;
use portent_core::ProtocolKind;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::error::Result;
use crate::suspicion::{MemberReport, MonitorReport};
use crate::{Node, Refusal, Status};

/// The answer to `GET /v1/status`. Text from logs and peers is raw: escape it for a terminal.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StatusJson {
    /// This member's name.
    pub member: String,
    /// The version of Portent that it runs.
    pub version: String,
    /// The cluster's name.
    pub cluster: String,
    /// The [fingerprint](crate::config::ClusterConfig::fingerprint) of its cluster file.
    pub fingerprint: String,
    /// The protocol.
    pub protocol: ProtocolKind,
    /// t.
    pub max_faulty: usize,
    /// How many members a decision takes.
    pub quorum: usize,
    /// Δ.
    pub delta_seconds: f64,
    /// Its peers and counters.
    #[serde(flatten)]
    pub node: Status,
    /// What it thinks of each member, itself included.
    pub members: Vec<MemberReport>,
    /// The files that it follows.
    pub monitors: Vec<MonitorReport>,
    /// Says so if the monitors accuse more members than can be faulty.
    pub warning: Option<String>,
}

impl StatusJson {
    pub(super) async fn of(node: &Node) -> Result<Self> {
        let config = node.cluster();
        Ok(Self {
            member: config.name_of(node.id()).to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            cluster: config.name().to_owned(),
            fingerprint: config.fingerprint().to_string(),
            protocol: config.cluster().protocol(),
            max_faulty: config.cluster().max_faulty(),
            quorum: config.cluster().quorum(),
            delta_seconds: config.delta().as_secs_f64(),
            node: node.status().await?,
            members: node.suspicions().report(),
            monitors: node.suspicions().monitors(),
            warning: node.suspicions().too_many_suspects(),
        })
    }
}

pub(super) async fn status(State(node): State<Node>) -> Result<Json<StatusJson>> {
    StatusJson::of(&node).await.map(Json)
}

/// Peers do not count: a supervisor that restarted every member cut off from a quorum would only do harm.
pub(super) async fn health(State(node): State<Node>) -> Result<Json<Value>> {
    if node.is_running() { Ok(Json(json!({"status": "ok"}))) } else { Err(Refusal::Stopped.into()) }
}
