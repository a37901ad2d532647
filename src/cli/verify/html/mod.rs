//! A verification as one web page. Rust computes all that it shows; its script only draws.

mod data;
mod layout;
mod pack;
mod subsets;
mod tables;

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use bierguard::sim::Simulation;
use bierguard::verify::Verification;
use sha2::{Digest, Sha256};

use super::summary::Summary;

const STYLE: &str = include_str!("page/style.css");
const SCRIPT: &str = concat!(
    include_str!("page/common.js"),
    include_str!("page/camera.js"),
    include_str!("page/drawing.js"),
    include_str!("page/overview.js"),
    include_str!("page/details.js"),
    include_str!("page/tables.js"),
    include_str!("page/main.js"),
);

pub(super) fn write(
    out: &mut dyn Write,
    title: &str,
    simulation: &Simulation,
    result: &Verification,
    summary: &Summary,
) -> anyhow::Result<()> {
    let page = data::Page::new(title, simulation.domain(), result, summary)?;
    // Only `<` can end a script element, and in JSON it stands only inside strings.
    let data = serde_json::to_string(&page)?.replace('<', r"\u003c");
    Ok(write!(
        out,
        include_str!("page/index.html"),
        style_hash = hash(STYLE),
        script_hash = hash(SCRIPT),
        style = STYLE,
        script = SCRIPT,
        data = data,
    )?)
}

/// The hash by which a Content Security Policy allows an inline element. An HTML parser turns CR LF
/// into LF before hashing.
fn hash(source: &str) -> String {
    BASE64_STANDARD.encode(Sha256::digest(source.replace("\r\n", "\n")))
}
