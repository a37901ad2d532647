//! From a protocol-neutral network to paths, tables and backups.
//!
//! A [`Network`](model::Network) gives an [`Underlay`] of unicast routes. A [`Domain`] on top of it
//! builds each router's [`Birt`] and [`Bift`]. [`te`] has the trees and tables of BIER-TE, and
//! [`plan`] assigns its bits. The `bierguard` crate makes networks from captures and files.
//!
//! # Example
//!
//! In the square A, B, C, D, router A reaches C through B, and through D once B is down:
//!
//! ```
//! use bierguard_codecs::{Bit, Bsl, Label, Si};
//! use bierguard_spf::model::*;
//! use bierguard_spf::{Domain, Protection, Underlay};
//!
//! let bsl = Bsl::try_from(64)?;
//! let kind = EncapsulationKind::Mpls;
//! let labels = Encapsulation { kind, bsl, first: Label(100), max_si: Si(0) };
//! let (mut network, mut area, mut bier) = <(Network, Area, SubDomain)>::default();
//!
//! let [a, b, c, d] = [0, 1, 2, 3].map(RouterIx::new);
//! for (router, name, bfr_id) in [(a, "A", 1), (b, "B", 2), (c, "C", 3), (d, "D", 4)] {
//!     network.routers.push(Router::new(name, name));
//!     area.members.push(Member::new(router));
//!     area.adverts.push(Advert::own(router, 0));
//!     bier.bfrs.push(Bfr::new(router, Some(Bit(bfr_id)), vec![labels]));
//! }
//! for (ends, cost) in [([a, b], 1), ([b, c], 1), ([c, d], 2), ([d, a], 2)] {
//!     let link = LinkIx::new(network.links.len());
//!     network.links.push(Link::point_to_point(ends[0], ends[1]));
//!     area.attachments.extend(ends.map(|router| Attachment { router, link, cost: Some(cost) }));
//! }
//! network.areas.push(area);
//! network.sub_domains.push(bier);
//!
//! let underlay = Underlay::new(&network);
//! let domain = Domain::new(&underlay, &network.sub_domains[0], bsl, Protection::default());
//! let bift = domain.bift(a);
//! let entry = &bift.entries(Bit(3))[0];
//! assert!(entry.fbm.bits(Si(0)).eq([Bit(2), Bit(3)]));
//! assert_eq!(bift.birt.hop(entry.next_hop.hop).neighbor, b);
//! assert_eq!(bift.birt.hop(entry.next_hop.backups[0].hop).neighbor, d);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bift;
mod birt;
mod cut_off;
mod cuts;
mod domain;
mod frr;
mod graph;
mod labels;
mod lans;
pub mod model;
mod options;
pub mod plan;
mod queue;
mod suspects;
pub mod te;
mod te_set;
mod underlay;

pub use bift::{Bift, BiftEntry, BiftRow, BiftSet};
pub use birt::Birt;
pub use cut_off::{CutOffEgress, Evidence};
pub use domain::{Domain, EgressPair};
pub use frr::{Action, Backup, Gap, Hop, HopIx, Leg, MAX_OUTER_HEADERS, NextHop, SegmentList, Via};
pub use graph::Adjacency;
pub use labels::{ContextIx, LabelPlan, Segment, with_derived_labels};
pub use options::{LfaKinds, Procedure, Protection, ProtectionType, Strategy};

/// The former name of [`ProtectionType`].
#[deprecated(note = "renamed to `ProtectionType`")]
#[doc(hidden)]
pub use options::ProtectionType as Level;
pub use underlay::{NoRoute, Underlay};
