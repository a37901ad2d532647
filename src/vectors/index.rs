//! The index of a router's test vectors, as it is stored in JSON.

use bierguard_codecs::{Bit, Bsl, Si, SubDomainId};
use bierguard_spf::model::EncapsulationKind;
use bierguard_spf::{LfaKinds, Procedure, Protection, ProtectionType, Strategy};
use serde::{Deserialize, Serialize};

/// What each frame of the vectors is for. Names are untrusted text.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Index {
    /// The router under test.
    pub router: String,
    /// The MAC address that the packets are sent to.
    pub mac: String,
    /// Whether it has to repair.
    pub repairs: bool,
    pub(super) protection: StoredProtection,
    /// The file with the LSPs or LSAs of all routers.
    pub lsdb: String,
    /// Its neighbours, whose part the tester plays.
    pub neighbors: Vec<Port>,
    /// First with all neighbours up, and then with each one down.
    pub scenarios: Vec<Scenario>,
}

impl Index {
    /// How the expected repairs were computed.
    pub fn protection(&self) -> Protection {
        let mut protection = Protection::default();
        protection.strategy = self.protection.strategy;
        protection.level = self.protection.protect;
        protection.lfa = self.protection.lfa;
        protection.procedure = self.protection.procedure;
        protection.share_copies = self.protection.share_copies;
        protection.separate_copies = self.protection.separate_copies;
        protection
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct StoredProtection {
    strategy: Strategy,
    protect: ProtectionType,
    lfa: LfaKinds,
    procedure: Procedure,
    share_copies: bool,
    separate_copies: bool,
}

impl From<Protection> for StoredProtection {
    fn from(protection: Protection) -> Self {
        Self {
            strategy: protection.strategy,
            protect: protection.level,
            lfa: protection.lfa,
            procedure: protection.procedure,
            share_copies: protection.share_copies,
            separate_copies: protection.separate_copies,
        }
    }
}

/// A neighbour of the router under test.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Port {
    /// Its name.
    pub name: String,
    /// Its MAC address in the frames.
    pub mac: String,
}

/// The vectors for one state of the router's neighbours.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Scenario {
    /// `up`, or `down-` and a neighbour.
    pub name: String,
    /// The neighbour that is down, while the database still has it.
    pub down: Option<String>,
    /// That neighbour, and the ends of tunnels that are cut off with it.
    pub lost: Vec<String>,
    /// The neighbour that sends the packets.
    pub from: String,
    /// The file with the packets to send.
    pub send: String,
    /// The file with the copies to expect.
    pub expect: String,
    /// In the order of `send`.
    pub vectors: Vec<Vector>,
}

/// One packet to send, and what the router should do with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Vector {
    /// Its number, which its payload holds.
    pub id: u32,
    /// What it tries.
    pub name: String,
    /// Its frame in the scenario's `send`.
    pub frame: u64,
    /// The sub-domain of its BIFT-id.
    pub sub_domain: SubDomainId,
    /// The BSL of its BIFT-id.
    pub bsl: Bsl,
    /// The set of its BIFT-id.
    pub si: Si,
    /// The bits that are set.
    pub bits: Vec<Bit>,
    /// What the link-layer header announces.
    pub encapsulation: EncapsulationKind,
    /// What follows the link-layer header.
    #[serde(with = "hex")]
    pub packet: Vec<u8>,
    /// The router delivers the payload.
    pub deliver: bool,
    /// The copies that it sends.
    pub copies: Vec<Expected>,
}

/// One copy to expect.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Expected {
    /// The neighbour that gets it.
    pub to: String,
    /// Its frame in the scenario's `expect`.
    pub frame: u64,
    /// It goes around the neighbour that is down.
    #[serde(rename = "repair")]
    pub is_repair: bool,
}
