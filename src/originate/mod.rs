//! A network as the LSPs or LSAs that its routers would flood.
//!
//! An [`Originator`] holds what one router advertises, and encodes itself for each IGP. [`originators`] splits a
//! network into them, and [`flood()`] gives all their frames.

mod companion;
mod flood;
mod isis;
mod originator;
mod ospf;
mod ospfv2;
mod ospfv3;
mod plan;
mod te;

pub use flood::{Flood, flood};
pub use originator::{Identity, Interface, Medium, Membership, Originator, Port};
pub use plan::originators;

/// What an IGP cannot carry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The network is not one flat area.
    #[error("the network has several areas or levels; only a single one can be advertised")]
    SeveralAreas,
    /// Something about one router has no encoding.
    #[error("router {router}: {reason}")]
    Unfit {
        /// Its name. Untrusted text.
        router: String,
        /// What does not fit.
        reason: String,
    },
}

/// Cuts items, in order, into groups of at most `room` octets. A larger item gets its own group.
pub(crate) fn pack<T, E>(
    items: Vec<T>,
    room: usize,
    len: impl Fn(&T) -> Result<usize, E>,
) -> Result<Vec<Vec<T>>, E> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    let mut used = 0;
    for item in items {
        let len = len(&item)?;
        used += len;
        match groups.last_mut() {
            Some(group) if used <= room => group.push(item),
            _ => {
                groups.push(vec![item]);
                used = len;
            }
        }
    }
    Ok(groups)
}

/// The name in the first release.
#[deprecated(note = "renamed to `Originator`")]
pub type Speaker = Originator;

/// The name in the first release.
#[deprecated(note = "renamed to `originators`")]
pub fn speakers(network: &bierguard_spf::model::Network) -> Result<Vec<Originator>, Error> {
    originators(network)
}
