//! The output of an encoder, with lengths filled in afterwards.

use bytes::BufMut;

use super::{Context, Encoded, Wire};
use crate::EncodeError;

pub struct Writer<'a> {
    pub cx: Context<'a>,
    /// The field being written, for errors.
    pub field: &'static str,
    pub bytes: Vec<u8>,
    /// The offset and name of the last optional field that was left out.
    pub absent: Option<(usize, &'static str)>,
    /// The bits of the last octet that are still free.
    free: usize,
}

impl<'a> Writer<'a> {
    pub fn new(cx: Context<'a>) -> Self {
        Self {
            cx,
            field: "header",
            bytes: Vec::new(),
            absent: None,
            free: 0,
        }
    }

    pub fn offset(&self) -> usize {
        self.bytes.len()
    }

    /// Writes a field in its natural layout.
    pub fn put(&mut self, field: &'static str, value: &impl Wire) -> Encoded {
        self.field = field;
        value.write(self)
    }

    pub fn octets(&mut self, octets: &[u8]) {
        debug_assert_eq!(self.free, 0, "{} is not aligned", self.field);
        self.bytes.put_slice(octets);
    }

    pub fn zeros(&mut self, count: usize) {
        self.bytes.put_bytes(0, count);
    }

    /// Writes up to 32 bits, most significant first.
    pub fn bits(&mut self, count: usize, value: u64) -> Encoded {
        fits(self.field, value, count)?;
        let mut left = count;
        while left > 0 {
            if self.free == 0 {
                self.bytes.put_u8(0);
                self.free = 8;
            }
            let now = left.min(self.free);
            left -= now;
            self.free -= now;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> left & ((1 << now) - 1)) << self.free) as u8;
        }
        Ok(())
    }

    /// Fills in the length field of `width` octets at `at`.
    pub fn set_length(&mut self, at: usize, width: usize, length: usize) -> Encoded {
        fits("length", length as u64, width * 8)?;
        (&mut self.bytes[at..at + width]).put_uint(length as u64, width);
        Ok(())
    }

    /// Writes a length of `width` octets, then what it counts.
    pub fn sized(&mut self, width: usize, write: impl FnOnce(&mut Self) -> Encoded) -> Encoded {
        let at = self.offset();
        self.zeros(width);
        write(self)?;
        self.set_length(at, width, self.offset() - at - width)
    }
}

fn fits(field: &str, value: u64, bits: usize) -> Encoded {
    let most = (1 << bits) - 1;
    if value <= most {
        return Ok(());
    }
    Err(EncodeError::new(format!(
        "{field} is {value}, but at most {most} fits"
    )))
}
