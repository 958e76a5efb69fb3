//! The sending side of a link.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use portent_core::MemberId;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter, ReadHalf, WriteHalf};
use tokio::time::{sleep, timeout};

use super::{Failure, Link, Links, PING_INTERVAL, SILENCE, Stream, silent};
use crate::engine::LinkEvent;
use crate::wire::PING;

const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const WRITE_BUFFER_BYTES: usize = 64 << 10;

pub(super) async fn keep_dialling(links: Arc<Links>, peer: MemberId) {
    let link = links.to(peer);
    let mut pause = Duration::ZERO;
    loop {
        let failure = match links.endpoint.dial(peer).await {
            Ok(stream) => {
                let since = Instant::now();
                link.outbox.reset(true);
                link.note_connected();
                links.mailbox.report(peer, LinkEvent::Reached);
                let (reader, writer) = tokio::io::split(stream);
                let Err(failure) = tokio::select! {
                    ended = send(&links, link, writer) => ended,
                    ended = hear_pings(reader) => ended,
                };
                link.outbox.reset(false);
                links.mailbox.report(peer, LinkEvent::Lost);
                if since.elapsed() > LONGEST_PAUSE {
                    pause = Duration::ZERO;
                }
                failure
            }
            Err(failure) => failure,
        };
        link.note_failure(&failure);
        pause = (pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        // The first part is not cut short, so that no peer can make this loop spin.
        sleep(pause / 8).await;
        let _ = timeout(pause - pause / 8, link.is_back.notified()).await;
    }
}

async fn send(links: &Links, link: &Link, writer: WriteHalf<Stream>) -> Result<Infallible, Failure> {
    let mut writer = BufWriter::with_capacity(WRITE_BUFFER_BYTES, writer);
    loop {
        let Ok(frames) = timeout(PING_INTERVAL, link.outbox.take()).await else {
            writer.write_all(&PING).await?;
            writer.flush().await?;
            continue;
        };
        let mut frames = frames.into_iter().peekable();
        while let Some(frame) = frames.next() {
            writer.write_all(&frame).await?;
            if frames.peek().is_none() {
                writer.flush().await?;
            }
            link.sent_bytes.fetch_add(frame.len() as u64, Ordering::Relaxed);
            if link.outbox.written(&frame) {
                links.mailbox.wake();
            }
        }
    }
}

async fn hear_pings(mut reader: ReadHalf<Stream>) -> Result<Infallible, Failure> {
    let mut pings = [0; 256];
    loop {
        if timeout(SILENCE, reader.read(&mut pings)).await.map_err(|_| silent())?? == 0 {
            return Err(Failure::away("it closed the connection"));
        }
        // A peer that sends more than pings here gets little of this node's time.
        sleep(SHORTEST_PAUSE).await;
    }
}
