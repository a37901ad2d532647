//! The natural layouts of numbers, addresses, lists and optional fields.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use nom::number::complete::{be_i32, be_u8, be_u16, be_u32};

use super::{Decoded, Encoded, Reader, Wire, Writer};
use crate::{BfrId, Checksum, DecodeError, EncodeError, Label, Si, SubDomainId};

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

pub fn read_address(input: &mut Reader, field: &'static str, is_ipv6: bool) -> Decoded<IpAddr> {
    match is_ipv6 {
        true => input.get(field).map(IpAddr::V6),
        false => input.get(field).map(IpAddr::V4),
    }
}

pub fn write_address(bytes: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => bytes.extend(address.octets()),
        IpAddr::V6(address) => bytes.extend(address.octets()),
    }
}

/// `Default`, extended to IP addresses.
pub trait Blank {
    fn blank() -> Self;
}

macro_rules! blank {
    ($($ty:ty),*) => {$(
        impl $crate::wire::Blank for $ty {
            fn blank() -> Self {
                Self::default()
            }
        }
    )*};
}
pub(crate) use blank;

blank!(bool, u8, u16, u32, i32, Ipv4Net, Ipv6Net);
blank!(BfrId, Checksum, Label, Si, SubDomainId);

impl Blank for Ipv4Addr {
    fn blank() -> Self {
        Self::UNSPECIFIED
    }
}

impl Blank for Ipv6Addr {
    fn blank() -> Self {
        Self::UNSPECIFIED
    }
}

impl<T> Blank for Vec<T> {
    fn blank() -> Self {
        Self::new()
    }
}

impl<T> Blank for Option<T> {
    fn blank() -> Self {
        None
    }
}

macro_rules! integers {
    ($($ty:ty: $parser:ident),*) => {$(
        impl Wire for $ty {
            #[inline]
            fn read(input: &mut Reader<'_>) -> Decoded<Self> {
                input.parse(size_of::<Self>(), $parser)
            }

            fn write(&self, out: &mut Writer<'_>) -> Encoded {
                self.to_be_bytes().write(out)
            }
        }
    )*};
}
integers!(u8: be_u8, u16: be_u16, u32: be_u32, i32: be_i32);

macro_rules! converted {
    ($($ty:ty: $from:expr, $into:expr;)*) => {$(
        impl Wire for $ty {
            #[inline]
            fn read(input: &mut Reader<'_>) -> Decoded<Self> {
                Wire::read(input).map($from)
            }

            fn write(&self, out: &mut Writer<'_>) -> Encoded {
                $into(*self).write(out)
            }
        }
    )*};
}
converted! {
    Ipv4Addr: Self::from_bits, Self::to_bits;
    Ipv6Addr: <Self as From<[u8; 16]>>::from, |address: Self| address.octets();
    BfrId: Self, |id: Self| id.0;
    Si: Self, |si: Self| si.0;
    SubDomainId: Self, |id: Self| id.0;
    Checksum: Self::Unchecked, Self::value;
}

impl<const N: usize> Wire for [u8; N] {
    #[inline]
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut octets = [0; N];
        octets.copy_from_slice(input.take(N)?);
        Ok(octets)
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.octets(self);
        Ok(())
    }
}

/// One bit.
impl Wire for bool {
    #[inline]
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        Ok(input.bits(1)? == 1)
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.bits(1, (*self).into())
    }
}

/// Twenty bits.
impl Wire for Label {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        input.bits(20).map(Self)
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        out.bits(20, self.0.into())
    }
}

/// Items up to the end of the input.
impl<T: Wire> Wire for Vec<T> {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut items = Self::new();
        while !input.is_empty() {
            items.push(T::read(input)?);
        }
        Ok(items)
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        self.iter().try_for_each(|item| item.write(out))
    }

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        self.iter().for_each(|item| item.faults(found));
    }
}

/// A field that is there unless the input has ended.
impl<T: Wire> Wire for Option<T> {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        (!input.is_empty()).then(|| T::read(input)).transpose()
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        match (self, out.absent) {
            (None, _) => {
                out.absent = Some((out.offset(), out.field));
                Ok(())
            }
            (Some(_), Some((at, absent))) if at == out.offset() => Err(EncodeError::new(format!(
                "{} cannot be sent without {absent}",
                out.field
            ))),
            (Some(value), _) => value.write(out),
        }
    }
}

/// Reads the address of a prefix of `length` bits, which comes in whole units of `unit` octets.
/// The length was read at offset `at`. Host bits are kept.
#[inline]
pub fn read_prefix<const N: usize>(
    input: &mut Reader<'_>,
    (at, length): (usize, u8),
    unit: usize,
) -> Decoded<[u8; N]> {
    if usize::from(length) > N * 8 {
        return Err(input.invalid(at, "prefix length", length.into()));
    }
    input.field = "prefix";
    let carried = input.take(carried_octets(length, unit))?;
    let mut address = [0; N];
    address[..carried.len()].copy_from_slice(carried);
    Ok(address)
}

/// The reverse of [`read_prefix`].
pub fn write_prefix(out: &mut Writer<'_>, prefix: IpNet, unit: usize) -> Encoded {
    let address: &[u8] = match prefix.addr() {
        IpAddr::V4(address) => &address.octets(),
        IpAddr::V6(address) => &address.octets(),
    };
    let (carried, dropped) = address.split_at(carried_octets(prefix.prefix_len(), unit));
    if dropped.iter().any(|&octet| octet != 0) {
        return Err(EncodeError::new(format!(
            "the host bits of {prefix} do not fit: write {}",
            prefix.trunc()
        )));
    }
    out.octets(carried);
    Ok(())
}

fn carried_octets(length: u8, unit: usize) -> usize {
    usize::from(length).div_ceil(8).next_multiple_of(unit)
}
