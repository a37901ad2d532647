//! Listeners that join and leave groups, as three state machines with no socket and no clock.
//!
//! At an egress, a [`Querier`] for each interface learns of listeners by IGMP or MLD, and the
//! [`Reporter`] tells the ingresses what they want. At an ingress, the [`Registry`] keeps what each
//! egress has said. Routers are named by their BFR-prefixes. `docs/joins.md` describes the protocol.
//!
//! The caller hands each machine packets and the time, and polls it for what to send, for the groups
//! that have changed, and for when to call again.

mod querier;
mod record;
mod registry;
mod reporter;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use bierguard_codecs::join::{Body, Filter, Record};
use sha2::{Digest, Sha256};

pub use querier::{Querier, Settings};
pub use registry::Registry;
pub use reporter::Reporter;

/// A router is forgotten after this many of its intervals with no message.
const HOLD_INTERVALS: u32 = 20;

/// A message to send over BIER.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// The routers that it is for. `None` is every egress.
    pub to: Option<BTreeSet<IpAddr>>,
    /// What it says.
    pub body: Body,
}

/// The time between an ingress's queries, and between an egress's digests. It grows with the number
/// of egresses, so that no router gets more than 200 of either in a second.
pub fn interval(egresses: usize) -> Duration {
    Duration::from_millis(5 * egresses.max(100) as u64)
}

/// The hold time to put in each message.
pub fn hold_s(interval: Duration) -> u16 {
    let hold = (interval * HOLD_INTERVALS).as_secs();
    hold.try_into().unwrap_or(u16::MAX)
}

/// Whether an address is a group that is wider than one link.
#[inline]
pub fn is_routable(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.is_multicast() && group.octets()[..3] != [224, 0, 0],
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0xF > 2,
    }
}

/// A group's share of the digest. The digest is a sum, so one change costs one hash.
fn hash(group: IpAddr, filter: &Filter) -> u64 {
    if filter.is_empty() {
        return 0;
    }
    let filter = filter.clone();
    let hash = Sha256::digest(Record { group, filter }.to_bytes());
    hash.first_chunk().copied().map_or(0, u64::from_be_bytes)
}
