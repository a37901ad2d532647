//! Files to PDUs or to a network.
//!
//! [`load`] reads files of any kind as networks. The steps below it are public too:
//! [`Content::open`] tells what a file is. A capture yields [frames](capture::Frame), a frame has a
//! [payload](capture::Payload), and that is decoded to a [`Pdu`] or offered to the LSDB.

pub mod capture;
mod content;
mod coverage;
mod describe;
mod frame_counts;
pub mod graph;
mod gzip;
mod hex_dump;
mod hex_text;
mod lines;
mod loader;
pub(crate) mod nested;
mod objects;
mod overlay;
mod pdu;
mod printouts;
mod show;
mod text;
pub mod topology;
mod vlans;
mod warning;

pub use content::{Content, Error, Frames};
pub use coverage::LspCoverage;
pub use frame_counts::FrameCounts;
pub use loader::{LoadError, LoadOptions, Loader, load};
pub use pdu::{BierPacket, Malformed, Pdu, Protocol};
pub use show::Printout;
pub use text::read_text;
pub use warning::Warning;

// Their paths in the first release.
#[doc(hidden)]
pub use crate::{
    names::{RouterError, find_router},
    text::LineError,
};

use crate::codecs::DecodeError;
use crate::lsdb::{Arrival, Lsdb};
use capture::{Frame, Payload};

impl Frame {
    /// Gives the database any IGP PDU in this frame. True if the database changed.
    pub fn offer_to(&self, lsdb: &mut Lsdb) -> Result<bool, DecodeError> {
        let [outer, inner] = self.vlan().0.map(u32::from);
        let arrival = Arrival {
            time: self.time,
            circuit: self.interface ^ (outer << 8) ^ (inner << 20),
        };
        match self.payload() {
            Payload::Isis(pdu) => lsdb.insert_isis(pdu, arrival),
            Payload::Ospf(_, packet) => lsdb.insert_ospf(packet, arrival).inspect_err(|_| {
                // Each LSA has its own checksum, so those before the cut are as good as any.
                if let Some(packet) = self.shortened() {
                    _ = lsdb.insert_ospf(&packet, arrival);
                }
            }),
            _ => Ok(false),
        }
    }

    /// The IGP PDU that the snap length cut short, with a length field that says what is left.
    fn shortened(&self) -> Option<Vec<u8>> {
        if self.data.len() >= self.wire_len {
            return None;
        }
        let (pdu, length_at) = match self.payload() {
            Payload::Isis(hello @ [_, _, _, _, 15..=17, ..]) => (hello, 17),
            Payload::Isis(pdu) => (pdu, 8),
            Payload::Ospf(_, packet) => (packet, 2),
            _ => return None,
        };
        let left = u16::try_from(pdu.len()).ok()?;
        let mut pdu = pdu.to_vec();
        let field = pdu.get_mut(length_at..)?.first_chunk_mut()?;
        let claimed = std::mem::replace(field, left.to_be_bytes());
        (u16::from_be_bytes(claimed) > left).then_some(pdu)
    }
}

/// The name in the first release.
#[deprecated(note = "renamed to `FrameCounts`")]
pub type Census = FrameCounts;

/// The name in the first release.
#[deprecated(note = "renamed to `LspCoverage`")]
pub type Inventory = LspCoverage;
