//! From a socket to a link: TLS proves who is at the other end, and the hellos that both run one cluster.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use portent_core::{Digest, MemberId};
use portent_monitors::text::escape;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{AlertDescription, CertificateError};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::tls::{Credentials, presented};
use crate::config::{Address, NodeConfig};
use crate::{Error, wire};

/// Short, because the system's own retries slow down, and would be late to find that a partition has healed.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// A connection between two members.
pub type Stream = TlsStream<TcpStream>;

/// Why there is no link.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    /// The member at the other end, if it proved its key.
    pub(super) peer: Option<MemberId>,
    /// Whether someone is misconfigured, as opposed to away.
    pub(super) is_refusal: bool,
    pub(super) cause: String,
}

impl Failure {
    pub(super) fn away(cause: impl Into<String>) -> Self {
        Self { peer: None, is_refusal: false, cause: cause.into() }
    }

    pub(super) fn refusal(cause: impl Into<String>) -> Self {
        Self { is_refusal: true, ..Self::away(cause) }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        const REMEDY: &str = "if it is a member, the cluster files differ: give all the same cluster.toml";
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure)) => {
                Self::refusal(format!("its key is not the one in this node's cluster file; {REMEDY}"))
            }
            Some(rustls::Error::AlertReceived(AlertDescription::AccessDenied)) => {
                Self::refusal(format!("it refuses this node's key; {REMEDY}"))
            }
            Some(other) => Self::refusal(format!("TLS failed: {}", escape(&other.to_string()))),
            None if error.kind() == io::ErrorKind::UnexpectedEof => Self::away("it closed the connection"),
            None => Self::away(error.to_string()),
        }
    }
}

/// One member's means to dial and to accept the others.
pub struct Endpoint {
    fingerprint: Digest,
    acceptor: TlsAcceptor,
    members: Vec<(CertificateDer<'static>, Address, TlsConnector)>,
}

impl Endpoint {
    /// The endpoint of the member that holds the configuration's key.
    pub fn new(config: &NodeConfig) -> Result<Self, Error> {
        Self::with_tls(config).map_err(|error| Error::Internal(format!("cannot set up TLS: {error}")))
    }

    fn with_tls(config: &NodeConfig) -> Result<Self, rustls::Error> {
        let credentials = Credentials::new(&config.key)?;
        let (mut members, mut peers) = (Vec::new(), Vec::new());
        for (id, member) in config.cluster.cluster().members().zip(config.cluster.members()) {
            let connector = Arc::new(credentials.client(&member.public_key)?).into();
            let address = config.address_of(id).unwrap_or(&member.address).clone();
            members.push((presented(&member.public_key), address, connector));
            if member.public_key != config.key.public_key() {
                peers.push(presented(&member.public_key));
            }
        }
        let acceptor = Arc::new(credentials.server(peers)?).into();
        Ok(Self { fingerprint: config.cluster.fingerprint(), acceptor, members })
    }

    /// Opens a link on which to send frames to a member.
    pub async fn dial(&self, peer: MemberId) -> Result<Stream, Failure> {
        let (_, address, connector) =
            self.members.get(peer.index()).ok_or_else(|| Failure::away("it is no member"))?;
        let socket = timeout(CONNECT_TIMEOUT, TcpStream::connect((address.host(), address.port())))
            .await
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|error| Failure::away(format!("cannot reach {address}: {error}")))?;
        socket.set_nodelay(true)?;
        in_time(async {
            // The key is pinned, so the name is neither sent nor checked.
            let stream = connector.connect(ServerName::from(Ipv4Addr::UNSPECIFIED), socket).await?;
            self.greet(peer, stream.into()).await
        })
        .await
    }

    /// Finds out which member has dialled.
    pub async fn accept(&self, socket: TcpStream) -> Result<(MemberId, Stream), Failure> {
        socket.set_nodelay(true)?;
        in_time(async {
            let stream = self.acceptor.accept(socket).await?;
            let key = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
            let index = self.members.iter().position(|(known, ..)| Some(known) == key);
            let peer = MemberId(index.ok_or_else(|| Failure::refusal("it showed no member's key"))? as u16);
            Ok((peer, self.greet(peer, stream.into()).await?))
        })
        .await
    }

    /// Each end speaks before it judges, so that both can say why they part.
    async fn greet(&self, peer: MemberId, mut stream: Stream) -> Result<Stream, Failure> {
        let sent = async {
            stream.write_all(&wire::hello(self.fingerprint)).await?;
            stream.flush().await
        };
        // If the other end has hung up, its alert says more than the failed write.
        let sent = sent.await;
        let mut theirs = [0; wire::HELLO_BYTES];
        stream.read_exact(&mut theirs).await?;
        wire::check_hello(&theirs, self.fingerprint)
            .map_err(|cause| Failure { peer: Some(peer), ..Failure::refusal(cause) })?;
        sent?;
        Ok(stream)
    }
}

async fn in_time<T>(handshake: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    timeout(HANDSHAKE_TIMEOUT, handshake)
        .await
        .unwrap_or_else(|_| Err(Failure::away("the handshake timed out")))
}
