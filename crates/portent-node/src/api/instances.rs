//! Offers, broadcasts and decisions.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use portent_core::Instance;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::budget::{Budget, Reserved};
use super::error::{ApiError, Result};
use super::request::{Parameters, Segments, read_body};
use super::{MAX_WAIT, parse_wait};
use crate::json::DecisionJson;
use crate::{Limits, Node};

/// How long a PUT waits unless it says otherwise. A GET does not wait unless it asks to.
const DEFAULT_PUT_WAIT: Duration = Duration::from_secs(30);
const DEFAULT_PAGE_DECISIONS: usize = 100;
/// How much larger a value usually is in JSON, as text and as Base64.
const JSON_GROWTH: usize = 3;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Wait {
    wait: Option<String>,
}

impl Wait {
    fn or(&self, default: Duration) -> Result<Duration> {
        let wait = self.wait.as_deref().map_or(Ok(default), parse_wait);
        Ok(wait.map_err(ApiError::bad_request)?.min(MAX_WAIT))
    }
}

pub(super) async fn offer(
    State(node): State<Node>,
    Segments(name): Segments<String>,
    Parameters(wait): Parameters<Wait>,
    Extension(budget): Extension<Budget>,
    body: Body,
) -> Result<Response> {
    put(&node, Instance::agreement(name), wait, &budget, body).await
}

pub(super) async fn broadcast(
    State(node): State<Node>,
    Segments(name): Segments<String>,
    Parameters(wait): Parameters<Wait>,
    Extension(budget): Extension<Budget>,
    body: Body,
) -> Result<Response> {
    put(&node, Instance::broadcast(node.id(), name), wait, &budget, body).await
}

pub(super) async fn get_instance(
    State(node): State<Node>,
    Segments(name): Segments<String>,
    Parameters(wait): Parameters<Wait>,
) -> Result<Response> {
    get(&node, Instance::agreement(name), wait).await
}

pub(super) async fn get_broadcast(
    State(node): State<Node>,
    Segments((sender, name)): Segments<(String, String)>,
    Parameters(wait): Parameters<Wait>,
) -> Result<Response> {
    let sender = node.cluster().id_of(&sender).ok_or_else(|| ApiError::unknown_member(&sender))?;
    get(&node, Instance::broadcast(sender, name), wait).await
}

async fn put(node: &Node, instance: Instance, wait: Wait, budget: &Budget, body: Body) -> Result<Response> {
    let wait = wait.or(DEFAULT_PUT_WAIT)?;
    let limit = node.cluster().max_value_bytes();
    let announced = body.size_hint().upper().and_then(|length| usize::try_from(length).ok());
    let room = budget.reserve(announced.unwrap_or(limit).min(limit)).await?;
    let value = read_body(body, limit, "the cluster's max_value_bytes").await?;
    if room.is_none() {
        return answer(node, &instance, node.offer(instance.clone(), value, wait).await?);
    }
    // Once the node has taken the value it counts against `open_bytes`, so the wait needs no room.
    node.offer(instance.clone(), value, Duration::ZERO).await?;
    drop(room);
    answer(node, &instance, node.get(instance.clone(), wait).await?)
}

async fn get(node: &Node, instance: Instance, wait: Wait) -> Result<Response> {
    answer(node, &instance, node.get(instance.clone(), wait.or(Duration::ZERO)?).await?)
}

fn answer(node: &Node, instance: &Instance, state: crate::State) -> Result<Response> {
    let (state, message) = match state {
        crate::State::Decided(decided) => {
            return Ok(Json(DecisionJson::new(node.cluster(), &decided.decision)).into_response());
        }
        crate::State::Unknown => {
            let message = "this member has not heard of the instance";
            return Err(ApiError::new(StatusCode::NOT_FOUND, "unknown_instance", message));
        }
        crate::State::Undecided(remedy) => ("undecided", remedy),
        crate::State::Open => ("open", what_it_takes(node, instance)),
    };
    let body = json!({"instance": instance.name, "state": state, "message": message});
    Ok((StatusCode::ACCEPTED, Json(body)).into_response())
}

fn what_it_takes(node: &Node, instance: &Instance) -> String {
    let cluster = node.cluster().cluster();
    let part = if instance.sender.is_some() { "be up" } else { "be up and have offered a value" };
    format!("the instance is still open; {} of the {} members must {part}", cluster.quorum(), cluster.size())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Paging {
    #[serde(default)]
    after: u64,
    limit: Option<usize>,
}

#[derive(Serialize)]
struct Page {
    decisions: Vec<Entry>,
    next: u64,
}

#[derive(Serialize)]
struct Entry {
    sequence: u64,
    decision: DecisionJson,
}

pub(super) async fn list(
    State(node): State<Node>,
    Parameters(Paging { after, limit }): Parameters<Paging>,
    Extension(budget): Extension<Budget>,
) -> Result<impl IntoResponse> {
    let limit = limit.unwrap_or(DEFAULT_PAGE_DECISIONS);
    if !(1..=Limits::PAGE_DECISIONS).contains(&limit) {
        return Err(ApiError::bad_request(format_args!("limit must be 1 to {}", Limits::PAGE_DECISIONS)));
    }
    let room = budget.reserve(JSON_GROWTH * (Limits::PAGE_BYTES + node.cluster().max_value_bytes())).await?;
    let found = node.decisions(after, limit).await?;
    let entries = found.iter().map(|decided| Entry {
        sequence: decided.sequence,
        decision: DecisionJson::new(node.cluster(), &decided.decision),
    });
    let page = Page { decisions: entries.collect(), next: found.last().map_or(after, |last| last.sequence) };
    Ok((Extension(Reserved(Arc::new(room))), Json(page)))
}
