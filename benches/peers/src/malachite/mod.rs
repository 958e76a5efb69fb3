//! Malachite's consensus layer, driven through `process!` as its documentation describes.

mod context;
mod host;
mod signing;
mod wire;

use std::convert::Infallible;

use ed25519_zebra::SigningKey;
use malachite_consensus::{Error, Input, Params, State, process};
use malachite_types::{Height as _, ThresholdParams, ValuePayload, VoteExtensionPolicy};
use portent_core::MemberId;

use self::context::{Address, App, Height, Validator, Validators};
use self::host::Host;
use self::wire::Wire;
use crate::network::{self, Member, Outbox, Outcome};
use crate::scenario::{Scenario, input, member};
use crate::signatures::signing_key;

/// Which of the checks that Malachite asks for are carried out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checks {
    /// All, as in its engine.
    All,
    /// Not those of a member's own signatures, nor of the certificate that it makes from verified votes.
    OnlyNew,
}

/// A cluster's keys.
pub struct Malachite {
    keys: Vec<SigningKey>,
    validators: Validators,
}

impl Malachite {
    pub fn new(size: usize) -> Self {
        let keys: Vec<_> = (0..size).map(signing_key).collect();
        let validator =
            |index| Validator { address: Address(member(index)), key: keys[index].verification_key() };
        Self { validators: Validators((0..size).map(validator).collect()), keys }
    }

    /// One height.
    pub fn run(&self, scenario: &Scenario, checks: Checks) -> Outcome {
        let outcome = network::run(scenario, &[], |id| {
            let params = Params {
                address: Address(id),
                threshold_params: ThresholdParams::default(),
                value_payload: ValuePayload::ProposalOnly,
                enabled: true,
            };
            // No message comes before its height has started, so the queue for such messages stays empty.
            let state = State::new(App, Height::INITIAL, self.validators.clone(), params, 1, 1);
            Node { state, host: Host::new(id, &self.keys[id.index()], checks, scenario.faces(id)) }
        });
        let leader = scenario.honest().iter().next().expect("a scenario has honest members");
        assert_eq!(outcome.value, input(leader).digest(), "the first honest proposer failed in {scenario:?}");
        outcome
    }
}

struct Node<'a> {
    state: State<App>,
    host: Host<'a>,
}

impl Node<'_> {
    fn feed(&mut self, input: Input<App>, out: &mut Outbox) {
        // A real node would be at the next height, where late votes are dropped unverified.
        if self.host.finalized {
            return;
        }
        let result: Result<(), Error<App>> = process!(
            input: input,
            state: &mut self.state,
            metrics: &(),
            with: effect => Ok::<_, Infallible>(self.host.handle(effect, out))
        );
        result.expect("Malachite takes every input of these runs");
        if let Some(value) = self.host.value.take() {
            self.feed(Input::Propose(value), out);
        }
    }
}

impl Member for Node<'_> {
    fn start(&mut self, out: &mut Outbox) {
        let validators = self.state.validator_set().clone();
        self.feed(
            Input::StartHeight(Height::INITIAL, validators, false, None, VoteExtensionPolicy::Disabled),
            out,
        );
    }

    fn receive(&mut self, _: MemberId, bytes: &[u8], out: &mut Outbox) {
        self.feed(Wire::decode(bytes), out);
    }

    fn timeout(&mut self, timer: u64, out: &mut Outbox) {
        if let Some(timeout) = self.host.expire(timer) {
            self.feed(Input::TimeoutElapsed(timeout), out);
        }
    }
}
