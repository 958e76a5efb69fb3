//! Raw calls to a node's API.

use std::net::SocketAddr;

use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, Request};

use super::PATIENCE;

/// A node's API. Clone it to call from other threads.
#[derive(Clone)]
pub struct Api {
    pub address: SocketAddr,
    /// Sent as the bearer token, if there is one.
    pub token: Option<String>,
    agent: Agent,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Answer {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The JSON body of an answer that must have this status.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json()
    }
}

impl Api {
    pub fn new(address: SocketAddr, token: Option<String>) -> Self {
        let config = Agent::config_builder().proxy(None).http_status_as_error(false);
        // A kept connection would outlive a node that is killed, and fail the first call to its successor.
        let config = config.max_idle_connections(0).timeout_global(Some(2 * PATIENCE));
        Self { address, token, agent: config.build().new_agent() }
    }

    /// An error means that there was no answer, as when the node is down.
    pub fn call(&self, method: &str, path: &str, body: &[u8]) -> Result<Answer, ureq::Error> {
        let mut request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let (head, mut body) = self.agent.run(request.body(body)?)?.into_parts();
        let text = body.with_config().limit(u64::MAX).read_to_string()?;
        Ok(Answer { status: head.status.as_u16(), headers: head.headers, text })
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Answer {
        self.call("GET", path, b"").unwrap()
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: impl AsRef<[u8]>) -> Answer {
        self.call("PUT", path, body.as_ref()).unwrap()
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        self.get("/v1/status").expect(200)
    }

    /// Waits for the decision at a path such as `/v1/instances/NAME`.
    #[track_caller]
    pub fn decision(&self, path: &str) -> Value {
        self.get(&format!("{path}?wait={}", PATIENCE.as_secs())).expect(200)
    }
}
