//! Readers for the kinds of value that several sections share: names, addresses and code points.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use bierguard_codecs::{CodePoints, Dialect};
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::text::fields::{Field, Result, Section};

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
        code_points = (code_points.with(&strings(field)?)).map_err(|error| field.fault(error))?;
    }
    Ok(code_points)
}

/// A value of a library enum under the name that serde gives it, or its default.
pub(super) fn enum_value<T: DeserializeOwned + Default>(
    section: Section,
    key: &'static str,
) -> Result<T> {
    let value = section.optional(key, |field| {
        T::deserialize(field.text()?.into_deserializer())
            .map_err(|error: value::Error| field.fault(format_args!("`{key}`: {error}")))
    })?;
    Ok(value.unwrap_or_default())
}

pub(super) fn strings(field: Field) -> Result<Vec<String>> {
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
