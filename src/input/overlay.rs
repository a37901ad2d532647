//! The messages that routers send each other inside BIER packets: those of ping, and of joins.

use bierguard_codecs::bier::Proto;
use bierguard_codecs::{DecodeError, echo, join};
use serde::Serialize;
use serde_json::{Value, json};

/// The keys that [`describe`] gives. They repeat the payload, so `encode` ignores them.
pub(super) const KEYS: [&str; 2] = ["echo", "join"];

/// The key and the fields of a BIER packet's payload, if it is such a message.
pub(super) fn describe(proto: Proto, payload: &[u8]) -> Option<(String, Value)> {
    match proto {
        Proto::OAM => Some((KEYS[0].into(), fields(echo::Message::decode(payload)))),
        Proto::IPV4 if join::is_message(payload) => {
            Some((KEYS[1].into(), fields(join::Message::decode(payload))))
        }
        _ => None,
    }
}

fn fields(message: Result<impl Serialize, DecodeError>) -> Value {
    message.map_or_else(|error| json!({"error": error.to_string()}), |m| json!(m))
}
