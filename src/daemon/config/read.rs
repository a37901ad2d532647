//! The top level of the file, and the kinds of value that its parts share.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use bierguard_codecs::{CodePoints, Dialect};
use bierguard_spf::Protection;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use super::{Config, DEFAULT_SOCKET, Input, Source, Tun, groups, igp, links};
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
        return Err(link.fault(
            "links belong in a topology file, which a configuration names as `input.file`; \
             `bierguard example --config` prints a configuration",
        ));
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
    let files = texts(section.require("file")?)?;
    Ok(Input {
        files: files.iter().map(|file| directory.join(file)).collect(),
        code_points: code_points(section)?,
    })
}

/// The keys `dialect` and `code-points`.
pub(super) fn code_points(section: Section) -> Result<CodePoints> {
    let dialect = section.optional("dialect", |field| {
        field
            .text()?
            .parse::<Dialect>()
            .map_err(|error| field.fault(error))
    })?;
    let mut code_points = CodePoints::new(dialect.unwrap_or_default());
    if let Some(field) = section.get("code-points") {
        code_points = (code_points.with(&texts(field)?)).map_err(|error| field.fault(error))?;
    }
    Ok(code_points)
}

fn protection(field: Field) -> Result<Protection> {
    let section = field.section(&["strategy", "protect", "lfa", "procedure", "share-copies"])?;
    let mut protection = Protection::default();
    protection.strategy = word(section, "strategy")?;
    protection.level = word(section, "protect")?;
    protection.lfa = word(section, "lfa")?;
    protection.procedure = word(section, "procedure")?;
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

/// A value of a library enum under the name that serde gives it, or its default.
pub(super) fn word<T: DeserializeOwned + Default>(
    section: Section,
    key: &'static str,
) -> Result<T> {
    let value = section.optional(key, |field| {
        T::deserialize(field.text()?.into_deserializer())
            .map_err(|error: value::Error| field.fault(format_args!("`{key}`: {error}")))
    })?;
    Ok(value.unwrap_or_default())
}

pub(super) fn texts(field: Field) -> Result<Vec<String>> {
    let items = field.some()?.into_iter();
    items.map(|item| Ok(item.text()?.to_owned())).collect()
}

pub(super) fn parsed<T: FromStr>(field: Field, what: &str) -> Result<T> {
    let value = field.text().ok().and_then(|text| text.parse().ok());
    value.ok_or_else(|| field.must_be(what))
}

pub(super) fn interface(field: Field) -> Result<String> {
    let name = field.text()?;
    let allowed = |byte: u8| byte.is_ascii_graphic() && !b"/:%".contains(&byte);
    if name.len() > 15 || !name.bytes().all(allowed) {
        return Err(field.must_be("an interface name of at most 15 characters"));
    }
    Ok(name.to_owned())
}

/// An IP address, with or without a UDP port.
pub(super) fn address(field: Field) -> Result<(IpAddr, Option<u16>)> {
    match parsed::<SocketAddr>(field, "") {
        Ok(both) if both.port() != 0 => Ok((both.ip(), Some(both.port()))),
        _ => Ok((
            parsed(
                field,
                r#"an address such as "192.0.2.1", "192.0.2.1:6635" or "[2001:db8::1]:6635""#,
            )?,
            None,
        )),
    }
}

/// An address and a port. A port alone is on loopback.
pub(super) fn endpoint(field: Field) -> Result<SocketAddr> {
    match (field.number(1..=u16::MAX), address(field)) {
        (Ok(port), _) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        (_, Ok((ip, Some(port)))) => Ok((ip, port).into()),
        _ => {
            Err(field.must_be(r#"a port number, or an address and port such as "127.0.0.1:5000""#))
        }
    }
}

/// Refuses keys that mean nothing in this place.
pub(super) fn forbid(section: Section, keys: &[&'static str], place: &str) -> Result<()> {
    match keys.iter().find_map(|key| Some((key, section.get(key)?))) {
        Some((key, field)) => Err(field.fault(format_args!("`{key}` means nothing {place}"))),
        None => Ok(()),
    }
}
