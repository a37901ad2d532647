//! A cursor over nom's parsers that knows where it is.

use nom::{IResult, Parser};

use super::{Context, Decoded, Wire};
use crate::{DecodeError, Problem};

/// One enclosing TLV or LSA. Steps live on the stack, so a path costs nothing until it is reported.
pub struct Step<'a> {
    noun: &'static str,
    number: u16,
    parent: Option<&'a Step<'a>>,
}

#[derive(Clone)]
pub struct Reader<'a> {
    pub cx: Context<'a>,
    /// The field being read, for errors.
    pub field: &'static str,
    rest: &'a [u8],
    /// The bits of the first octet of `rest` that have been read.
    bit: usize,
    /// The offset at which `rest` ends.
    end: usize,
    path: Option<&'a Step<'a>>,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], cx: Context<'a>) -> Self {
        Self {
            cx,
            field: "header",
            rest: bytes,
            bit: 0,
            end: bytes.len(),
            path: None,
        }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    /// Reads a field in its natural layout.
    pub fn get<T: Wire>(&mut self, field: &'static str) -> Decoded<T> {
        self.field = field;
        T::read(self)
    }

    /// Reads `count` items. The count is untrusted, so no memory is reserved for it.
    pub fn repeat<T: Wire>(&mut self, count: u32) -> Decoded<Vec<T>> {
        (0..count).map(|_| T::read(self)).collect()
    }

    /// Runs a parser that needs `octets` octets.
    #[inline]
    pub fn parse<T>(
        &mut self,
        octets: usize,
        mut parser: impl Parser<&'a [u8], Output = T, Error = ()>,
    ) -> Decoded<T> {
        debug_assert_eq!(self.bit, 0, "{} is not aligned", self.field);
        let (rest, value) = parser.parse(self.rest).map_err(|_| self.short(octets))?;
        self.rest = rest;
        Ok(value)
    }

    #[inline]
    pub fn take(&mut self, octets: usize) -> Decoded<&'a [u8]> {
        self.parse(octets, nom::bytes::complete::take(octets))
    }

    pub fn take_rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.rest)
    }

    /// Reads up to 32 bits, most significant first.
    #[inline]
    pub fn bits(&mut self, count: usize) -> Decoded<u32> {
        let taken: IResult<_, u64, ()> = nom::bits::complete::take(count)((self.rest, self.bit));
        let ((rest, bit), value) = taken.map_err(|_| self.short((self.bit + count).div_ceil(8)))?;
        (self.rest, self.bit) = (rest, bit);
        Ok(value as u32)
    }

    /// Splits off a reader of the next `octets` octets.
    #[inline]
    pub fn split(&mut self, octets: usize) -> Decoded<Self> {
        let rest = self.take(octets)?;
        Ok(Self {
            rest,
            end: self.offset(),
            ..self.clone()
        })
    }

    /// The step into a TLV or LSA that starts here.
    pub fn step(&self, noun: &'static str, number: u16) -> Step<'a> {
        Step {
            noun,
            number,
            parent: self.path,
        }
    }

    /// A copy whose errors name `step`.
    pub fn within(&self, step: &'a Step<'a>) -> Self {
        Self {
            path: Some(step),
            ..self.clone()
        }
    }

    /// Runs `read`, which has to use up the input.
    #[inline]
    pub fn whole<T>(mut self, read: impl FnOnce(&mut Self) -> Decoded<T>) -> Decoded<T> {
        let value = read(&mut self)?;
        match self.rest.len() {
            0 => Ok(value),
            left => Err(self.error(self.offset(), Problem::LeftOver(left))),
        }
    }

    /// The error for a field at `offset` whose value stops the decoder.
    #[cold]
    pub fn invalid(&self, offset: usize, field: &'static str, value: usize) -> DecodeError {
        let field = field.into();
        self.error(offset, Problem::Invalid { field, value })
    }

    #[cold]
    fn short(&self, needed: usize) -> DecodeError {
        let problem = Problem::Truncated {
            field: self.field.into(),
            needed,
            left: self.rest.len(),
        };
        self.error(self.offset(), problem)
    }

    #[cold]
    pub fn error(&self, offset: usize, problem: Problem) -> DecodeError {
        let steps = std::iter::successors(self.path, |step| step.parent);
        let mut path: Vec<_> = steps
            .map(|step| format!("{} {}", step.noun, step.number))
            .collect();
        path.reverse();
        DecodeError {
            path,
            offset,
            problem,
        }
    }
}
