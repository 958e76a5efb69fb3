//! A protocol's `async fn`, resumed once a round.

use std::pin::Pin;
use std::task::{self, Waker};

use crate::lockstep::rounds::SharedMailbox;
use crate::lockstep::{Inbox, Net, Rounds};
use crate::{Context, Effects, MemberSet, Value};

pub(super) struct Program<M> {
    future: Pin<Box<dyn Future<Output = ()> + Send>>,
    mailbox: SharedMailbox<M>,
}

impl<M> Program<M> {
    pub(super) fn new(
        rounds: impl Rounds<Message = M>,
        context: Context,
        prediction: MemberSet,
        input: Value,
    ) -> Self
    where
        M: 'static,
    {
        let (net, mailbox) = Net::new(context, prediction);
        Self { future: Box::pin(rounds.run(net, input)), mailbox }
    }

    /// Hands over the last round's messages, if there was one, and runs to the end of the next. Returns what
    /// the protocol did, and whether it has returned.
    pub(super) fn resume(&mut self, inbox: Option<Inbox<M>>) -> (Effects<M>, bool) {
        self.mailbox.open().inbox = inbox;
        let returned = self.future.as_mut().poll(&mut task::Context::from_waker(Waker::noop())).is_ready();
        (std::mem::take(&mut self.mailbox.open().step).without_storage(), returned)
    }
}
