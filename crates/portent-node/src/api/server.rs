//! Connections: how many, and for how long.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutWriter;

use super::MAX_WAIT;
use super::request::BODY_TIMEOUT;
use crate::Node;
use crate::config::ApiConfig;

/// For a request's head, and for an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// For a client that has stopped reading its answer.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection's buffer, which must hold a request's head.
const BUFFER_BYTES: usize = 64 << 10;
/// After this a connection finishes its request and closes, which bounds a client that reads at a crawl.
const CONNECTION_LIFETIME: Duration = Duration::from_mins(10);
/// For the last answers to leave.
const LINGER: Duration = Duration::from_secs(1);
/// The pause when `accept` fails, as it does with no file descriptor left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The API's address is taken, or is not this machine's.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}; stop what uses the port, or set `api` in node.toml")]
pub struct BindError {
    address: SocketAddr,
    cause: io::Error,
}

/// The HTTP API, with its port already bound.
#[derive(Debug)]
pub struct Server {
    listener: TcpListener,
    config: ApiConfig,
}

impl Server {
    /// Binds the configured address. Call it within a tokio runtime.
    pub fn bind(config: ApiConfig) -> Result<Self, BindError> {
        let address = config.address;
        let server =
            std::net::TcpListener::bind(address).and_then(|bound| Self::with_listener(bound, config));
        server.map_err(|cause| BindError { address, cause })
    }

    /// Uses a socket that is already bound, in place of the configured address.
    pub fn with_listener(listener: std::net::TcpListener, mut config: ApiConfig) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        config.address = listener.local_addr()?;
        Ok(Self { listener: TcpListener::from_std(listener)?, config })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.config.address
    }

    /// Answers requests until `stop` resolves, then gives those under way a second to finish. Shut the node
    /// down within `stop`, so that waiting clients are told.
    pub async fn serve<T>(self, node: Node, stop: impl Future<Output = T>) -> T {
        let Self { listener, config } = self;
        let router = super::router(node, config.token);
        let (stopping, _) = watch::channel(());
        let mut connections = JoinSet::new();
        let mut stop = pin!(stop);
        let outcome = loop {
            let accepted = tokio::select! {
                outcome = &mut stop => break outcome,
                accepted = listener.accept() => accepted,
            };
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok((stream, _)) if connections.len() >= config.max_connections.get() => turn_away(stream),
                Ok((stream, _)) => {
                    drop(connections.spawn(converse(stream, router.clone(), stopping.subscribe())))
                }
                Err(error) => {
                    tracing::warn!(%error, "the API cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        };
        drop((listener, stopping));
        let _ = timeout(LINGER, async { while connections.join_next().await.is_some() {} }).await;
        outcome
    }
}

/// A connection's errors are its client's to see, so none is logged.
async fn converse(mut stream: TcpStream, router: Router, mut stopping: watch::Receiver<()>) {
    let _ = stream.set_nodelay(true);
    {
        let mut socket = TimeoutWriter::new(&mut stream);
        socket.set_timeout(Some(WRITE_TIMEOUT));
        let socket = pin!(socket);
        let mut http = http1::Builder::new();
        // Answers are queued, not copied, so that they count against the budget until they are written.
        http.writev(true);
        http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(BUFFER_BYTES);
        let mut connection =
            pin!(http.serve_connection(TokioIo::new(socket), TowerToHyperService::new(router)));
        tokio::select! {
            _ = &mut connection => {}
            _ = timeout(CONNECTION_LIFETIME, stopping.changed()) => {
                connection.as_mut().graceful_shutdown();
                let _ = timeout(BODY_TIMEOUT + MAX_WAIT + HEAD_TIMEOUT, connection).await;
                return;
            }
        }
    }
    // Closing with a refused body unread would reset the connection, and the client would lose the refusal.
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// Answers without waiting, so that a connection past the limit costs nothing.
fn turn_away(stream: TcpStream) {
    let body =
        r#"{"code":"busy","error":"too many connections; try again, or raise api_connections in node.toml"}"#;
    let head = "HTTP/1.1 429 Too Many Requests\r\nconnection: close\r\nretry-after: 1\r\ncontent-type: application/json";
    let answer = format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    let _ = stream.into_std().and_then(|mut stream| stream.write_all(answer.as_bytes()));
}
