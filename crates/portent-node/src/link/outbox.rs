//! Frames on their way to one peer. The engine never waits for it: past its limit, frames are dropped.

use std::sync::Mutex;

use bytes::Bytes;
use tokio::sync::Notify;

use crate::lock;

/// Frames up to this size may exceed the limit by a quarter, so that votes pass a backlog of values.
const SMALL_FRAME_BYTES: usize = 4096;

/// What a frame costs beside its bytes.
const FRAME_OVERHEAD: usize = 128;

pub(crate) struct Outbox {
    limit: usize,
    queue: Mutex<Queue>,
    filled: Notify,
}

#[derive(Default)]
struct Queue {
    is_open: bool,
    frames: Vec<Bytes>,
    /// Those frames, and the ones being written.
    bytes: usize,
    /// Whether the engine has more to send once there is room.
    is_awaited: bool,
}

/// What became of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    Queued,
    NoLink,
    Full,
}

impl Outbox {
    pub fn new(limit: usize) -> Self {
        Self { limit, queue: Mutex::default(), filled: Notify::new() }
    }

    /// Queues a frame, which leaves after the next [`flush`](Self::flush).
    pub fn push(&self, frame: &Bytes) -> Pushed {
        let mut queue = lock(&self.queue);
        let headroom = if frame.len() <= SMALL_FRAME_BYTES { self.limit / 4 } else { 0 };
        if !queue.is_open {
            return Pushed::NoLink;
        }
        if queue.bytes >= self.limit.saturating_add(headroom) {
            return Pushed::Full;
        }
        queue.bytes += frame.len() + FRAME_OVERHEAD;
        queue.frames.push(frame.clone());
        Pushed::Queued
    }

    pub fn flush(&self) {
        if !lock(&self.queue).frames.is_empty() {
            self.filled.notify_one();
        }
    }

    /// Whether repeats and catching up may add frames. They leave half of the queue to new messages.
    pub fn has_room(&self) -> bool {
        let mut queue = lock(&self.queue);
        let has_room = queue.bytes <= self.limit / 2;
        queue.is_awaited |= !has_room;
        queue.is_open && has_room
    }

    pub fn is_open(&self) -> bool {
        lock(&self.queue).is_open
    }

    pub(super) fn is_drained(&self) -> bool {
        lock(&self.queue).bytes == 0
    }

    /// Starts afresh, with or without a link.
    pub(super) fn reset(&self, is_open: bool) {
        *lock(&self.queue) = Queue { is_open, ..Queue::default() };
    }

    pub(super) async fn take(&self) -> Vec<Bytes> {
        loop {
            let frames = std::mem::take(&mut lock(&self.queue).frames);
            if !frames.is_empty() {
                return frames;
            }
            self.filled.notified().await;
        }
    }

    /// Frees a taken frame's room, and tells whether the engine should now be woken.
    pub(super) fn written(&self, frame: &Bytes) -> bool {
        let mut queue = lock(&self.queue);
        queue.bytes = queue.bytes.saturating_sub(frame.len() + FRAME_OVERHEAD);
        queue.bytes <= self.limit / 2 && std::mem::take(&mut queue.is_awaited)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_full_outbox_drops_values_before_votes_and_asks_for_more_once_drained() {
        let (outbox, value, vote) =
            (Outbox::new(10_000), Bytes::from(vec![0; 5000]), Bytes::from(vec![0; 2000]));
        assert_eq!(outbox.push(&vote), Pushed::NoLink);
        outbox.reset(true);
        let pushed =
            [&value, &value, &value, &vote, &vote, &vote].map(|frame| outbox.push(frame) == Pushed::Queued);
        assert_eq!(pushed, [true, true, false, true, true, false]);
        assert!(!outbox.has_room());
        let wakes: Vec<bool> = outbox.take().await.iter().map(|frame| outbox.written(frame)).collect();
        assert_eq!(wakes, [false, true, false, false]);
        assert!(outbox.is_drained() && outbox.has_room());
    }
}
