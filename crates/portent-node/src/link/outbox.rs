//! Frames on their way to one peer. The engine never waits for it: past its limit, frames are dropped.

use std::sync::Mutex;

use bytes::Bytes;
use tokio::sync::Notify;

use crate::lock;

/// Frames up to this size have some room of their own, so that votes pass a backlog of values.
const SMALL_FRAME_BYTES: usize = 4096;
const ROOM_FOR_SMALL_FRAMES: usize = 1 << 20;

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
    /// The small ones among them.
    small_bytes: usize,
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
        self.push_within(frame, self.limit)
    }

    /// Queues one of a few frames that are of use only together, after [`has_room`](Self::has_room) has allowed them.
    pub fn push_allowed(&self, frame: &Bytes) -> Pushed {
        self.push_within(frame, usize::MAX)
    }

    fn push_within(&self, frame: &Bytes, limit: usize) -> Pushed {
        let (mut queue, (cost, small_cost)) = (lock(&self.queue), costs(frame));
        if !queue.is_open {
            return Pushed::NoLink;
        }
        if queue.bytes >= limit && (small_cost == 0 || queue.small_bytes >= ROOM_FOR_SMALL_FRAMES) {
            return Pushed::Full;
        }
        queue.bytes += cost;
        queue.small_bytes += small_cost;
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
        let (mut queue, (cost, small_cost)) = (lock(&self.queue), costs(frame));
        queue.bytes -= cost;
        queue.small_bytes -= small_cost;
        queue.bytes <= self.limit / 2 && std::mem::take(&mut queue.is_awaited)
    }
}

/// What a frame takes of the queue, and of the room for small frames.
fn costs(frame: &Bytes) -> (usize, usize) {
    let cost = frame.len() + FRAME_OVERHEAD;
    (cost, if frame.len() <= SMALL_FRAME_BYTES { cost } else { 0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_full_outbox_drops_values_before_votes_and_asks_for_more_once_drained() {
        let outbox = Outbox::new(10_000);
        let [value, vote] = [5000, 1024 - FRAME_OVERHEAD].map(|length| Bytes::from(vec![0; length]));
        assert_eq!(outbox.push(&vote), Pushed::NoLink);
        outbox.reset(true);
        let fitting = |frame| (0..9999).take_while(|_| outbox.push(frame) == Pushed::Queued).count();
        assert_eq!((fitting(&value), fitting(&vote)), (2, 1024));
        assert!(!outbox.has_room());
        assert_eq!(outbox.take().await.iter().filter(|frame| outbox.written(frame)).count(), 1);
        assert!(outbox.is_drained() && outbox.has_room());
    }
}
