//! The one mind behind all faulty members.

use std::rc::Rc;

use portent_core::{MemberId, MemberSet, Recipients};

use crate::{Subject, Time, World};

/// Controls the faulty members of a protocol whose messages have the type `M`.
pub trait Adversary<M> {
    /// Called at time 0 and at every later instant at which anything happens, after the honest members have acted.
    fn act(&mut self, turn: &mut Turn<'_, M>);

    /// Chooses how long any member's message takes to reach `to`, in place of chance. The answer is clamped to
    /// what the run's timing allows, so in lock-step the question is never asked.
    fn delay(&mut self, _post: &Post<M>, _to: MemberId) -> Option<Time> {
        None
    }
}

/// A message on its way. All its recipients share the one object.
#[derive(Debug)]
#[non_exhaustive]
pub struct Post<M> {
    /// Its sender.
    pub from: MemberId,
    /// Its recipients, of whom the sender is never one.
    pub to: Recipients,
    /// When it was sent.
    pub sent: Time,
    /// The message.
    pub message: Rc<M>,
}

/// What the adversary sees and may do at one instant.
pub struct Turn<'a, M> {
    pub(crate) world: &'a World,
    pub(crate) subject: &'a dyn Subject<M>,
    pub(crate) now: Time,
    pub(crate) seen: &'a [Rc<Post<M>>],
    pub(crate) posts: Vec<Post<M>>,
    pub(crate) alarms: Vec<Time>,
}

impl<'a, M> Turn<'a, M> {
    /// The run's settings, and the faulty members' keys.
    pub fn world(&self) -> &'a World {
        self.world
    }

    /// The protocol, which makes honest copies of faulty members.
    pub fn subject(&self) -> &'a dyn Subject<M> {
        self.subject
    }

    /// The time. In lock-step, the messages of round r are sent at r − 1.
    pub fn now(&self) -> Time {
        self.now
    }

    /// All that the honest members sent at this instant, to anyone.
    pub fn seen(&self) -> &'a [Rc<Post<M>>] {
        self.seen
    }

    /// Sends a message as a faulty member. In lock-step it arrives just ahead of those in [`seen`](Self::seen).
    /// Links are authenticated, so one sent in an honest member's name is dropped.
    pub fn send(&mut self, from: MemberId, to: Recipients, message: impl Into<Rc<M>>) {
        if self.world.faulty().contains(from) {
            self.posts.push(Post { from, to, sent: self.now, message: message.into() });
        }
    }

    /// Sends a message to these members.
    pub fn send_to(&mut self, from: MemberId, to: &MemberSet, message: impl Into<Rc<M>>) {
        self.send(from, Recipients::Some(to.clone()), message);
    }

    /// Asks for a turn at a later time, even if nothing else happens then.
    pub fn wake_at(&mut self, time: Time) {
        self.alarms.push(time.max(self.now + Time::TICK));
    }
}

/// The adversary whose members send nothing, under any protocol.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl<M> Adversary<M> for Silent {
    fn act(&mut self, _: &mut Turn<'_, M>) {}
}
