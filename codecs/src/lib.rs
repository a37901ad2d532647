//! Bytes to values and back for the protocols that carry BIER.

mod advertised;
pub mod bfd;
pub mod bier;
mod bitstring;
mod checksum;
mod code_points;
mod error;
mod ids;
pub mod isis;
pub mod mpls;
pub mod ospf;
pub mod ospfv2;
pub mod ospfv3;
mod raw;
mod te_entry;
mod wire;

pub use advertised::{AdvertisedBsl, Sid};
pub use bitstring::BitString;
pub use checksum::Checksum;
pub use code_points::{CodePointError, CodePoints, Dialect};
pub use error::{DecodeError, EncodeError, Problem};
pub use ids::{BfrId, Bit, Bsl, InvalidBsl, Label, Si, SubDomainId};
pub use raw::{Hostname, InvalidText, Malformed, Octets, UnknownTlv};
pub use te_entry::{TeEntry, TeTarget};
