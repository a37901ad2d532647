//! Files to PDUs or to a network.
//!
//! [`Content::open`] tells what a file is. A capture yields [frames](capture::Frame), a frame has a
//! [payload](capture::Payload), and that is decoded to a [`Pdu`] or offered to the LSDB.

pub mod capture;
mod census;
mod content;
pub mod graph;
mod gzip;
mod hex_dump;
mod lines;
mod names;
mod pdu;
mod text;
pub mod topology;

pub use census::Census;
pub use content::{Content, Error, Frames};
pub use names::{RouterError, find_router};
pub use pdu::{BierPacket, Malformed, Pdu, Protocol};

pub use text::decode_text;

use crate::codecs::DecodeError;
use crate::lsdb::{Arrival, Lsdb};
use capture::{Frame, Payload};

impl Frame {
    /// Gives the database any IGP PDU in this frame. True if the database changed.
    pub fn offer_to(&self, lsdb: &mut Lsdb) -> Result<bool, DecodeError> {
        let arrival = Arrival {
            time: self.time,
            circuit: self.interface,
        };
        match self.payload() {
            Payload::Isis(pdu) => lsdb.insert_isis(pdu, arrival),
            Payload::Ospf(_, packet) => lsdb.insert_ospf(packet, arrival),
            _ => Ok(false),
        }
    }
}
