//! One limit on the large bodies and answers that all connections hold together. Small ones are bounded by the
//! number of connections, so a client that hoards large ones does not hold up the rest.

use std::sync::Arc;

use axum::body::{self, Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::{ApiError, Result};
use super::request::BODY_TIMEOUT;

const BUDGET_BYTES: u32 = 64 << 20;
const SMALL_BYTES: usize = 32 << 10;

#[derive(Clone)]
pub(super) struct Budget(Arc<Semaphore>);

impl Budget {
    pub(super) fn new() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET_BYTES as usize)))
    }

    /// Waits for room for bytes that are not in memory yet. Few enough need none.
    pub(super) async fn reserve(&self, bytes: usize) -> Result<Option<OwnedSemaphorePermit>> {
        if bytes <= SMALL_BYTES {
            return Ok(None);
        }
        let room = tokio::time::timeout(BODY_TIMEOUT, Arc::clone(&self.0).acquire_many_owned(permits(bytes)));
        room.await.ok().and_then(|room| room.ok()).map(Some).ok_or_else(exhausted)
    }

    /// Makes an answer count until its last byte is written. It is in memory already, so it cannot wait.
    fn charge(&self, bytes: Vec<u8>, mut room: Option<OwnedSemaphorePermit>) -> Result<Body> {
        if bytes.len() <= SMALL_BYTES {
            return Ok(bytes.into());
        }
        let needed = permits(bytes.len());
        let reserved = room.as_mut().and_then(|room| room.split(needed as usize));
        drop(room);
        let room = reserved.or_else(|| Arc::clone(&self.0).try_acquire_many_owned(needed).ok());
        Ok(Bytes::from_owner(Charged { bytes, _room: room.ok_or_else(exhausted)? }).into())
    }
}

/// What is larger than the whole budget takes all of it.
fn permits(bytes: usize) -> u32 {
    u32::try_from(bytes).unwrap_or(u32::MAX).min(BUDGET_BYTES)
}

fn exhausted() -> ApiError {
    let message = "too many large bodies and answers are under way; try again";
    ApiError::new(StatusCode::TOO_MANY_REQUESTS, "busy", message)
}

struct Charged {
    bytes: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Room that a handler reserved before it built its answer.
#[derive(Clone)]
pub(super) struct Reserved(pub(super) Arc<Option<OwnedSemaphorePermit>>);

/// Hands the budget to the handlers, and charges their answers to it.
pub(super) async fn meter(
    State(budget): State<Budget>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    request.extensions_mut().insert(budget.clone());
    let (mut head, answer) = next.run(request).await.into_parts();
    let room = head.extensions.remove().and_then(|Reserved(room)| Arc::into_inner(room)?);
    if answer.size_hint().lower() <= SMALL_BYTES as u64 {
        return Ok(Response::from_parts(head, answer));
    }
    let bytes = body::to_bytes(answer, usize::MAX).await.map_err(ApiError::internal)?;
    let mut bytes = Vec::from(bytes);
    bytes.shrink_to_fit();
    Ok(Response::from_parts(head, budget.charge(bytes, room)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn unread_answers_use_up_the_budget_and_small_ones_still_pass() {
        let budget = Budget::new();
        let half = || vec![0; BUDGET_BYTES as usize / 2];
        let room = budget.reserve(usize::MAX).await.unwrap();
        let mut unread = vec![budget.charge(half(), room).unwrap(), budget.charge(half(), None).unwrap()];
        assert!(budget.charge(vec![0; SMALL_BYTES + 1], None).is_err());
        assert!(budget.charge(vec![0; SMALL_BYTES], None).is_ok());
        assert!(budget.reserve(SMALL_BYTES).await.is_ok());
        unread.pop();
        assert!(budget.charge(half(), None).is_ok());
    }
}
