//! The Link State Update, decoded or merely split into LSAs.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::packet::{Framed, UPDATE};
use super::{Contents, Lsa, RawLsa, Version};
use crate::wire::{Context, Decoded, Encoded, Reader, Wire, Writer};
use crate::{DecodeError, Malformed, Problem};

/// A Link State Update whose LSAs have bodies of type `B`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Update<B> {
    /// The LSAs, malformed ones included.
    pub lsas: Vec<Lsa<B>>,
    /// The end of the packet, if it could not be split into LSAs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unread: Option<Unread>,
}

/// What is left of an update once an LSA's length or the number of LSAs proves wrong.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unread {
    /// How many more LSAs the update claims to have.
    pub missing: u32,
    /// The bytes, and what is wrong with them.
    pub rest: Malformed,
}

impl<B> From<Vec<Lsa<B>>> for Update<B> {
    fn from(lsas: Vec<Lsa<B>>) -> Self {
        Self { lsas, unread: None }
    }
}

/// Reads the next of `missing` LSAs. After an error the input is where it was.
fn next_lsa<'a, T>(
    input: &mut Reader<'a>,
    missing: &mut u32,
    read: impl FnOnce(&mut Reader<'a>) -> Decoded<T>,
) -> Option<Decoded<T>> {
    match (*missing, input.rest().len()) {
        (0, 0) => None,
        (0, left) => Some(Err(input.error(input.offset(), Problem::LeftOver(left)))),
        _ => {
            let mut ahead = input.clone();
            Some(read(&mut ahead).inspect(|_| (*input, *missing) = (ahead, *missing - 1)))
        }
    }
}

impl<B: Contents> Wire for Update<B> {
    fn read(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut missing = input.get("number of LSAs")?;
        let mut update = Self::from(Vec::new());
        while let Some(lsa) = next_lsa(input, &mut missing, Lsa::read) {
            match lsa {
                Ok(lsa) => update.lsas.push(lsa),
                Err(error) => {
                    let rest = Malformed::new(input.take_rest(), error);
                    update.unread = Some(Unread { missing, rest });
                    break;
                }
            }
        }
        Ok(update)
    }

    fn write(&self, out: &mut Writer<'_>) -> Encoded {
        let missing = self.unread.as_ref().map_or(0, |unread| unread.missing);
        out.field = "the number of LSAs";
        out.bits(32, self.lsas.len() as u64 + u64::from(missing))?;
        self.lsas.write(out)?;
        self.unread.iter().try_for_each(|u| u.rest.write(out))
    }

    fn faults<'a>(&'a self, found: &mut Vec<&'a DecodeError>) {
        self.lsas.faults(found);
        found.extend(self.unread.iter().map(|unread| &*unread.rest.error));
    }
}

/// The LSAs of an update, one by one, without decoding their bodies or allocating.
///
/// An error is the last item: nothing after it can be told apart.
#[derive(Clone)]
pub struct RawUpdate<'a> {
    /// The sender.
    pub router_id: Ipv4Addr,
    /// The area.
    pub area: Ipv4Addr,
    input: Reader<'a>,
    missing: u32,
}

impl<'a> RawUpdate<'a> {
    /// Starts on a whole packet; `None` if it is no update. The packet's checksum is not verified:
    /// `verify_checksum` of each version does that.
    pub fn split(packet: &'a [u8], version: Version) -> Result<Option<Self>, DecodeError> {
        let framed = Framed::read(packet, version, Context::fixed(version.protocol()))?;
        if framed.packet_type != UPDATE {
            return Ok(None);
        }
        let mut input = framed.input;
        let (router_id, area) = (input.get("router_id")?, input.get("area")?);
        input.take(version.header_length() - input.offset())?;
        Ok(Some(Self {
            router_id,
            area,
            missing: input.get("number of LSAs")?,
            input,
        }))
    }
}

impl<'a> Iterator for RawUpdate<'a> {
    type Item = Result<RawLsa<'a>, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        let lsa = next_lsa(&mut self.input, &mut self.missing, RawLsa::read)?;
        if lsa.is_err() {
            self.missing = 0;
            self.input.take_rest();
        }
        Some(lsa)
    }
}
