//! The receiving side of the links.

use std::collections::{HashMap, VecDeque};
use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use portent_core::MemberId;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::{Failure, INBOX_BYTES, Links, PING_INTERVAL, SILENCE, Stream, silent};
use crate::engine::{Chunk, LinkEvent};
use crate::lock;
use crate::throttle::Throttle;
use crate::wire::{LENGTH_BYTES, PING, announced_length};

const READ_BUFFER_BYTES: usize = 64 << 10;
/// What a chunk in the inbox costs, however short it is.
const CHUNK_OVERHEAD: usize = 1024;
/// After a failure to accept, as when the process is out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

type Handshake = (SocketAddr, Result<(MemberId, Stream), Failure>);

struct Listener {
    links: Arc<Links>,
    handshakes: JoinSet<Handshake>,
    /// Oldest first.
    unfinished: VecDeque<(SocketAddr, AbortHandle)>,
    readers: JoinSet<(MemberId, Failure)>,
    /// Each peer's newest connection.
    current: HashMap<MemberId, AbortHandle>,
    throttle: Throttle,
}

pub(super) async fn listen(links: Arc<Links>, socket: TcpListener) {
    let (handshakes, unfinished, readers, current, throttle) = Default::default();
    let mut listener = Listener { links, handshakes, unfinished, readers, current, throttle };
    loop {
        tokio::select! {
            // Finishing comes before accepting, so that a burst of connections cannot push out finished ones.
            biased;
            Some(ended) = listener.handshakes.join_next_with_id() => {
                if let Ok((id, handshake)) = ended {
                    listener.unfinished.retain(|(_, task)| task.id() != id);
                    listener.finish(handshake);
                }
            }
            Some(ended) = listener.readers.join_next_with_id() => {
                if let Ok((id, (peer, failure))) = ended
                    && listener.current.get(&peer).is_some_and(|task| task.id() == id)
                {
                    listener.lose(peer, &failure);
                }
            }
            accepted = socket.accept() => match accepted {
                Ok((socket, from)) => {
                    listener.begin(socket, from);
                    tokio::task::yield_now().await;
                }
                Err(error) => {
                    if listener.throttle.allow("accept", Instant::now()).is_some() {
                        tracing::warn!("cannot accept a connection: {error}");
                    }
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
}

impl Listener {
    fn begin(&mut self, socket: TcpStream, from: SocketAddr) {
        if self.unfinished.len() >= self.links.max_handshakes {
            let victim = oldest_of_busiest(self.unfinished.iter().map(|(from, _)| from.ip()));
            if let Some((from, task)) = self.unfinished.remove(victim) {
                task.abort();
                self.refuse("handshakes", from, "too many unfinished handshakes (limits.handshakes)");
            }
        }
        let links = Arc::clone(&self.links);
        let task = self.handshakes.spawn(async move { (from, links.endpoint.accept(socket).await) });
        self.unfinished.push_back((from, task));
    }

    fn finish(&mut self, (from, outcome): Handshake) {
        let (peer, stream) = match outcome {
            Ok(accepted) => accepted,
            Err(failure @ Failure { peer: Some(peer), .. }) => {
                self.links.refused_connections.fetch_add(1, Ordering::Relaxed);
                return self.links.to(peer).note_failure(&failure);
            }
            Err(failure) => {
                return self.refuse(
                    if failure.is_refusal { "refused" } else { "left" },
                    from,
                    &failure.cause,
                );
            }
        };
        let links = Arc::clone(&self.links);
        let task = self.readers.spawn(async move {
            let (reader, writer) = tokio::io::split(stream);
            let Err(failure) = tokio::select! {
                ended = receive(&links, peer, reader) => ended,
                ended = ping(writer) => ended,
            };
            (peer, failure)
        });
        if let Some(older) = self.current.insert(peer, task) {
            older.abort();
        }
        let link = self.links.to(peer);
        lock(&link.health).is_heard = true;
        link.note_connected();
        link.is_back.notify_one();
        self.links.mailbox.report(peer, LinkEvent::Heard);
    }

    fn lose(&mut self, peer: MemberId, failure: &Failure) {
        let link = self.links.to(peer);
        lock(&link.health).is_heard = false;
        link.note_failure(failure);
        self.links.mailbox.report(peer, LinkEvent::Lost);
    }

    fn refuse(&mut self, topic: &'static str, from: SocketAddr, cause: &str) {
        self.links.refused_connections.fetch_add(1, Ordering::Relaxed);
        if let Some(held_back) = self.throttle.allow(topic, Instant::now()) {
            tracing::warn!(%from, held_back, "connection refused: {cause}");
        }
    }
}

/// The first place of the address that occurs most, so that a host that floods pushes out only its own.
fn oldest_of_busiest(addresses: impl Iterator<Item = IpAddr> + Clone) -> usize {
    let mut counts = HashMap::<IpAddr, usize>::new();
    addresses.clone().for_each(|address| *counts.entry(address).or_default() += 1);
    let most = counts.values().max();
    addresses.into_iter().position(|address| counts.get(&address) == most).unwrap_or(0)
}

/// Hands the engine all the whole frames that each read brings, as one chunk.
async fn receive(links: &Links, peer: MemberId, mut reader: ReadHalf<Stream>) -> Result<Infallible, Failure> {
    let link = links.to(peer);
    let mut buffer = BytesMut::new();
    loop {
        let (mut whole, mut missing) = (0, LENGTH_BYTES);
        while let Some(length) = announced_length(&buffer[whole..]) {
            if length > links.max_frame_bytes {
                links.mailbox.report(peer, LinkEvent::Oversized);
                let limit = links.max_frame_bytes;
                return Err(Failure::refusal(format!(
                    "it sent a frame of {length} bytes, and the limit is {limit}"
                )));
            }
            let end = whole + LENGTH_BYTES + length;
            if end > buffer.len() {
                missing = end - buffer.len();
                break;
            }
            whole = end;
        }
        if whole > 0 {
            let cost = (whole + CHUNK_OVERHEAD).min(INBOX_BYTES) as u32;
            let room = Arc::clone(&link.inbox_room).acquire_many_owned(cost).await;
            let room = room.map_err(|_| Failure::away("this node is stopping"))?;
            links.mailbox.deliver(peer, Chunk::new(buffer.split_to(whole).freeze(), room));
        }
        if buffer.capacity() - buffer.len() < missing {
            // Not `reserve`, which would keep a buffer as large as the largest frame.
            let mut larger = BytesMut::with_capacity(buffer.len() + missing + READ_BUFFER_BYTES);
            larger.extend_from_slice(&buffer);
            buffer = larger;
        }
        match timeout(SILENCE, reader.read_buf(&mut buffer)).await.map_err(|_| silent())?? {
            0 => return Err(Failure::away("it closed the connection")),
            read => link.received_bytes.fetch_add(read as u64, Ordering::Relaxed),
        };
    }
}

async fn ping(mut writer: WriteHalf<Stream>) -> Result<Infallible, Failure> {
    loop {
        sleep(PING_INTERVAL).await;
        writer.write_all(&PING).await?;
        writer.flush().await?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flooding_host_pushes_out_its_own_oldest_handshake() {
        let victim =
            |hosts: &[u8]| oldest_of_busiest(hosts.iter().map(|host| IpAddr::from([127, 0, 0, *host])));
        assert_eq!([victim(&[1, 2, 3, 2]), victim(&[1, 2, 3]), victim(&[3, 1, 1, 2, 2, 2])], [1, 0, 3]);
    }
}
