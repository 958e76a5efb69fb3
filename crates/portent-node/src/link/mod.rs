//! Links to the other members. Each member dials every other and sends on that connection alone, so two
//! members that start together have no tie to break.

mod dial;
mod handshake;
mod listen;
mod outbox;
mod tls;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use portent_core::MemberId;
use tokio::net::TcpListener;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;

pub use self::handshake::{Endpoint, Failure, Stream};
pub(crate) use self::outbox::{Outbox, Pushed};
use crate::config::NodeConfig;
use crate::engine::Mailbox;
use crate::throttle::Throttle;
use crate::{Error, lock, wire};

const PING_INTERVAL: Duration = Duration::from_secs(1);
/// A link on which nothing arrives for this long is dead.
const SILENCE: Duration = Duration::from_secs(5);
/// What a peer has sent and the engine has not yet read. Past it the link is not read, and TCP slows the peer.
const INBOX_BYTES: usize = 2 << 20;
/// How long a node that stops goes on sending what it has queued.
const FAREWELL: Duration = Duration::from_millis(250);

/// What the engine and the links' tasks share.
pub(crate) struct Links {
    endpoint: Endpoint,
    mailbox: Arc<Mailbox>,
    me: MemberId,
    max_handshakes: usize,
    /// By member, so this node's own is idle.
    links: Vec<Link>,
    pub max_frame_bytes: usize,
    pub refused_connections: AtomicU64,
}

/// Both directions to one peer.
pub(crate) struct Link {
    pub name: String,
    pub outbox: Outbox,
    pub sent_bytes: AtomicU64,
    pub received_bytes: AtomicU64,
    inbox_room: Arc<Semaphore>,
    /// The peer has just dialled, so it is worth dialling back at once.
    is_back: Notify,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    is_heard: bool,
    problem: Option<String>,
    throttle: Throttle,
}

impl Links {
    pub fn new(config: &NodeConfig, me: MemberId, mailbox: Arc<Mailbox>) -> Result<Self, Error> {
        let link = |member: &crate::config::Member| Link {
            name: member.name.clone(),
            outbox: Outbox::new(config.limits.queued_bytes_per_peer.get()),
            sent_bytes: AtomicU64::new(0),
            received_bytes: AtomicU64::new(0),
            inbox_room: Arc::new(Semaphore::new(INBOX_BYTES)),
            is_back: Notify::new(),
            health: Mutex::default(),
        };
        Ok(Self {
            endpoint: Endpoint::new(config)?,
            mailbox,
            me,
            max_handshakes: config.limits.handshakes.get(),
            links: config.cluster.members().iter().map(link).collect(),
            max_frame_bytes: wire::max_frame_bytes(
                config.cluster.cluster(),
                config.cluster.max_value_bytes(),
            ),
            refused_connections: AtomicU64::new(0),
        })
    }

    /// The link to a member of the cluster.
    pub fn to(&self, peer: MemberId) -> &Link {
        &self.links[peer.index()]
    }

    /// The other members.
    pub fn peers(&self) -> impl Iterator<Item = MemberId> + use<> {
        let me = self.me;
        (0..self.links.len() as u16).map(MemberId).filter(move |member| *member != me)
    }

    /// Keeps the links up until `stop` resolves.
    pub async fn run<T>(self: Arc<Self>, listener: TcpListener, stop: impl Future<Output = T>) -> T {
        let mut tasks = JoinSet::new();
        tasks.spawn(listen::listen(Arc::clone(&self), listener));
        for peer in self.peers() {
            tasks.spawn(dial::keep_dialling(Arc::clone(&self), peer));
        }
        let outcome = stop.await;
        let deadline = Instant::now() + FAREWELL;
        while Instant::now() < deadline && !self.links.iter().all(|link| link.outbox.is_drained()) {
            tokio::time::sleep(FAREWELL / 50).await;
        }
        tasks.shutdown().await;
        outcome
    }
}

impl Link {
    /// Why frames do not flow in both directions, unless they do.
    pub fn problem(&self) -> Option<String> {
        let (is_reached, health) = (self.outbox.is_open(), lock(&self.health));
        let plain = if is_reached { "it has not dialled this node" } else { "not reached yet" };
        (!is_reached || !health.is_heard).then(|| health.problem.clone().unwrap_or_else(|| plain.into()))
    }

    fn note_connected(&self) {
        let (is_reached, mut health) = (self.outbox.is_open(), lock(&self.health));
        health.problem = None;
        if is_reached && health.is_heard && health.throttle.allow("connected", Instant::now()).is_some() {
            tracing::info!(peer = %self.name, "connected");
        }
    }

    fn note_failure(&self, failure: &Failure) {
        let mut health = lock(&self.health);
        let is_news = health.problem.replace(failure.cause.clone()).is_none();
        if failure.is_refusal {
            if let Some(held_back) = health.throttle.allow("refusal", Instant::now()) {
                tracing::warn!(peer = %self.name, held_back, "link refused: {failure}");
            }
        } else if is_news && health.throttle.allow("away", Instant::now()).is_some() {
            tracing::info!(peer = %self.name, "no link, and trying again: {failure}");
        }
    }
}

fn silent() -> Failure {
    Failure::away(format!("nothing came from it for {} s", SILENCE.as_secs()))
}
