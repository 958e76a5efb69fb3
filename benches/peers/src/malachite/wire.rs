//! Malachite's messages as bytes, in the format that Portent uses: postcard.

use malachite_consensus::{Input, LivenessMsg, SignedConsensusMsg};
use malachite_types::{
    NilOrVal, PolkaCertificate, PolkaSignature, Round, RoundCertificate, RoundCertificateType,
    RoundSignature, SignedMessage, VoteType,
};
use portent_core::{Digest, Signature};
use serde::{Deserialize, Serialize};

use super::context::{Address, App, Height, Proposal, Vote};

#[derive(Serialize, Deserialize)]
pub enum Wire {
    Proposal(Proposal, Signature),
    Vote(Vote, Signature),
    Polka(Height, Round, Digest, Vec<(Address, Signature)>),
    Round(Height, Round, RoundCertificateType, Vec<(VoteType, NilOrVal<Digest>, Address, Signature)>),
}

impl Wire {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a vector has room")
    }

    pub fn decode(bytes: &[u8]) -> Input<App> {
        match postcard::from_bytes(bytes).expect("a message that we encoded") {
            Self::Proposal(proposal, signature) => Input::Proposal(SignedMessage::new(proposal, signature)),
            Self::Vote(vote, signature) => Input::Vote(SignedMessage::new(vote, signature)),
            Self::Polka(height, round, value_id, votes) => {
                let signed = |(from, signature)| PolkaSignature::new(from, signature);
                let polka_signatures = votes.into_iter().map(signed).collect();
                Input::PolkaCertificate(PolkaCertificate { height, round, value_id, polka_signatures })
            }
            Self::Round(height, round, cert_type, votes) => {
                let signed =
                    |(kind, value, from, signature)| RoundSignature::new(kind, value, from, signature);
                let round_signatures = votes.into_iter().map(signed).collect();
                Input::RoundCertificate(RoundCertificate { height, round, cert_type, round_signatures })
            }
        }
    }
}

impl From<SignedConsensusMsg<App>> for Wire {
    fn from(message: SignedConsensusMsg<App>) -> Self {
        match message {
            SignedConsensusMsg::Proposal(signed) => Self::Proposal(signed.message, signed.signature),
            SignedConsensusMsg::Vote(signed) => Self::Vote(signed.message, signed.signature),
        }
    }
}

impl From<LivenessMsg<App>> for Wire {
    fn from(message: LivenessMsg<App>) -> Self {
        match message {
            LivenessMsg::Vote(signed) => Self::Vote(signed.message, signed.signature),
            LivenessMsg::PolkaCertificate(polka) => {
                let votes = polka.polka_signatures.iter().map(|vote| (vote.address, vote.signature));
                Self::Polka(polka.height, polka.round, polka.value_id, votes.collect())
            }
            LivenessMsg::SkipRoundCertificate(skip) => {
                let votes = skip.round_signatures.iter();
                let votes = votes.map(|vote| (vote.vote_type, vote.value_id, vote.address, vote.signature));
                Self::Round(skip.height, skip.round, skip.cert_type, votes.collect())
            }
        }
    }
}
