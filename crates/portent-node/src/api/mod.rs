//! The HTTP API, which `docs/api.md` and `docs/openapi.json` describe.
//!
//! ```no_run
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! use portent_node::{Node, api::Server, config::ApiConfig};
//!
//! let server = Server::bind(ApiConfig::load("cluster/oslo")?)?;
//! let node = Node::open("cluster/oslo").await?;
//! server.serve(node, std::future::pending::<()>()).await;
//! # Ok(()) }
//! ```

mod budget;
mod error;
mod instances;
mod metrics;
mod request;
mod server;
mod status;
mod suspects;
mod wait;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, put};

use self::error::ApiError;
pub use self::server::{BindError, Server};
pub use self::status::StatusJson;
pub use self::wait::{MAX_WAIT, parse_wait};
use crate::Node;
use crate::config::Token;

fn routes() -> Vec<(&'static str, MethodRouter<Node>)> {
    vec![
        ("/v1/instances/{name}", get(instances::get_instance).put(instances::offer)),
        ("/v1/broadcasts/{name}", put(instances::broadcast)),
        ("/v1/broadcasts/{sender}/{name}", get(instances::get_broadcast)),
        ("/v1/decisions", get(instances::list)),
        ("/v1/suspects", get(suspects::list)),
        ("/v1/suspects/{member}", put(suspects::push).delete(suspects::withdraw)),
        ("/v1/proofs", get(suspects::proofs)),
        ("/v1/proofs/{member}", get(suspects::proof)),
        ("/v1/status", get(status::status)),
        ("/metrics", get(metrics::scrape)),
        ("/healthz", get(status::health)),
    ]
}

/// The only paths that need no token. Listing these, not the others, leaves a new route guarded.
const PUBLIC_PATHS: [&str; 2] = ["/metrics", "/healthz"];

fn router(node: Node, token: Token) -> Router {
    let router = routes().into_iter().fold(Router::new(), |router, (path, route)| router.route(path, route));
    router
        .fallback(async || {
            let message = "there is no such route; in a name, write \"/\" as %2F";
            ApiError::new(StatusCode::NOT_FOUND, "no_route", message)
        })
        .method_not_allowed_fallback(async || {
            let message = "the route does not take this method; the Allow header lists those it takes";
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message)
        })
        .layer(middleware::from_fn_with_state(budget::Budget::new(), budget::meter))
        .layer(middleware::from_fn_with_state(token, authorize))
        .with_state(node)
}

async fn authorize(State(token): State<Token>, request: Request, next: Next) -> Response {
    let credentials = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let authorized = credentials.and_then(|text| text.split_once(' ')).is_some_and(|(scheme, offered)| {
        scheme.eq_ignore_ascii_case("bearer") && token.matches(offered.trim().as_bytes())
    });
    if authorized || PUBLIC_PATHS.contains(&request.uri().path()) {
        return next.run(request).await;
    }
    let message =
        "the token is missing or wrong; send `Authorization: Bearer TOKEN` with this member's api.token";
    let refusal = ApiError::new(StatusCode::UNAUTHORIZED, "unauthorized", message);
    ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;

    use super::*;

    /// The process tests hold the methods, statuses and bodies to the same file.
    #[test]
    fn the_openapi_file_has_exactly_the_routes() {
        let file: Value = serde_json::from_str(include_str!("../../../../docs/openapi.json")).unwrap();
        let documented: BTreeSet<&str> =
            file["paths"].as_object().unwrap().keys().map(|path| &**path).collect();
        assert_eq!(documented, routes().iter().map(|(path, _)| *path).collect());
    }
}
