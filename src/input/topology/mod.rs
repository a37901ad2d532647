//! The topology file: a network written by hand, in TOML.
//!
//! ```
//! let network = bierguard::input::topology::parse(
//!     r#"
//!     router = [{ name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }]
//!     link = [{ between = ["A", "B"], cost = [10, 20] }]
//!     "#,
//! )?;
//! assert_eq!(network.routers[1].prefix, "10.0.0.2/32".parse().ok());
//! # Ok::<(), bierguard::text::LineError>(())
//! ```

mod labels;
mod link_bits;
mod links;
mod routers;
mod sub_domains;
mod te;
mod write;

use bierguard_spf::model::{Area, Network};

use crate::text::LineError;
use crate::text::fields::{self, Section};
pub(super) use labels::LabelSpaces;
pub(crate) use link_bits::LinkBits;
pub(crate) use links::MAX_COST;
use routers::Routers;
pub(crate) use routers::fill;
pub use write::{WriteError, losses, with_plan, write};

/// The newest format that this release reads.
const VERSION: u32 = 1;

const KEYS: &[&str] = &[
    "version",
    "mode",
    "bsl",
    "sub-domain",
    "encapsulation",
    "srgb",
    "repairs",
    "max-labels",
    "derive-labels",
    "udp-tunnels",
    "router",
    "link",
    "lan",
    "adjacency",
    "subset",
    "max-stretch",
    "flow",
    "extra-sub-domain",
];

/// Reads a topology file. What the file leaves out is derived, the same way on every run.
pub fn parse(text: &str) -> Result<Network, LineError> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    lower(text).map_err(|fault| fault.in_text(text))
}

fn lower(text: &str) -> fields::Result<Network> {
    let document = fields::document(text)?;
    let top = Section::unchecked(document.get_ref(), 0);
    // Before the keys are checked: a newer file is likely to have keys that are unknown here.
    if let Some(field) = top.get("version") {
        let version = field.number(1..=u32::MAX)?;
        if version > VERSION {
            return Err(field.fault(format_args!(
                "the file has format version {version}; this release reads up to {VERSION}"
            )));
        }
    }
    top.allow(KEYS)?;

    let routers = Routers::read(top)?;
    let mut labels = LabelSpaces::new(routers.sections.len());
    let mut network = Network::default();
    let mut area = Area::default();
    area.name = "topology".to_owned();
    network.routers = routers.lower(top, &mut area, &mut labels)?;
    let links = links::read(top, &routers, &mut area, &mut labels)?;
    network.sub_domains = sub_domains::read(top, &routers, &links, &mut labels)?;
    network.links = links.all;
    network.areas.push(area);
    Ok(network)
}
