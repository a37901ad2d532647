//! Reads the top level of the file, and its small sections.

use std::path::Path;
use std::time::Duration;

use bierguard_spf::Protection;

use super::values::{code_points, endpoint, enum_value, forbid, interface, strings};
use super::{Config, DEFAULT_SOCKET, Input, Source, TOPOLOGY_GIVEN, Tun, groups, igp, links};
use crate::text::fields::{self, Field, Result, Section};

/// The newest format that this release reads.
const VERSION: u32 = 1;

const KEYS: &[&str] = &[
    "version",
    "router",
    "input",
    "igp",
    "protection",
    "control",
    "metrics",
    "detection",
    "tun",
    "port",
    "neighbor",
    "group",
];

pub(super) fn config(text: &str, directory: &Path) -> Result<Config> {
    let document = fields::document(text)?;
    let top = Section::unchecked(document.get_ref(), 0);
    if let Some(link) = top.get("link") {
        return Err(link.fault(TOPOLOGY_GIVEN));
    }
    // Before the keys are checked: a newer file is likely to have keys that are unknown here.
    let version = top.require("version")?;
    if version.number(1..=u32::MAX)? > VERSION {
        return Err(version.fault(format_args!(
            "this release reads format versions up to {VERSION}"
        )));
    }
    top.allow(KEYS)?;

    let detection = top.optional("detection", |field| {
        field.section(&["interval-ms", "multiplier", "hold-down-ms"])
    })?;
    let hold_down = detection.and_then(|section| section.get("hold-down-ms"));
    let hold_down = hold_down.map_or(Ok(2000), |field| field.number(0..=3_600_000))?;
    let socket = top.optional("control", |field| {
        field.section(&["socket"])?.require("socket")?.text()
    })?;
    let tun = top.optional("tun", tun)?;
    let ports = links::ports(top)?;
    let neighbors = links::neighbors(top, text, &ports, detection)?;
    let source = match top.get("igp") {
        Some(field) => {
            forbid(top, &["input"], "with `[igp]`")?;
            Source::Igp(Box::new(igp::read(field, directory, &neighbors)?))
        }
        None => Source::Files(input(top.require("input")?, directory)?),
    };
    Ok(Config {
        router: top.require("router")?.text()?.to_owned(),
        source,
        protection: top.optional("protection", protection)?.unwrap_or_default(),
        socket: directory.join(socket.unwrap_or(DEFAULT_SOCKET)),
        metrics: top.optional("metrics", |field| {
            endpoint(field.section(&["listen"])?.require("listen")?)
        })?,
        hold_down: Duration::from_millis(hold_down),
        neighbors,
        groups: groups::read(top, text, tun.is_some())?,
        tun,
        ports,
    })
}

fn input(field: Field, directory: &Path) -> Result<Input> {
    let section = field.section(&["file", "dialect", "code-points"])?;
    let files = strings(section.require("file")?)?;
    Ok(Input {
        files: files.iter().map(|file| directory.join(file)).collect(),
        code_points: code_points(section)?,
    })
}

fn protection(field: Field) -> Result<Protection> {
    let section = field.section(&["strategy", "protect", "lfa", "procedure", "share-copies"])?;
    let mut protection = Protection::default();
    protection.strategy = enum_value(section, "strategy")?;
    protection.level = enum_value(section, "protect")?;
    protection.lfa = enum_value(section, "lfa")?;
    protection.procedure = enum_value(section, "procedure")?;
    protection.share_copies = section.optional("share-copies", Field::flag)? == Some(true);
    Ok(protection)
}

fn tun(field: Field) -> Result<Tun> {
    let section = field.section(&["name", "mtu"])?;
    let mtu = section.optional("mtu", |field| field.number(68..=u16::MAX))?;
    Ok(Tun {
        name: interface(section.require("name")?)?,
        mtu: mtu.unwrap_or(1400),
    })
}
