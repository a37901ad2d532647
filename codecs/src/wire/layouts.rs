//! Layouts other than the natural one, which a field chooses with `as`.

use std::marker::PhantomData;

use super::{Decoded, Encoded, Reader, Wire, Writer};
use crate::{DecodeError, EncodeError};

/// One way to lay out a `T`.
pub trait Layout<T> {
    fn read(input: &mut Reader<'_>) -> Decoded<T>;

    fn write(value: &T, out: &mut Writer<'_>) -> Encoded;

    fn faults<'a>(_value: &'a T, _found: &mut Vec<&'a DecodeError>) {}
}

/// The natural layout.
pub struct Plain;

impl<T: Wire> Layout<T> for Plain {
    #[inline]
    fn read(input: &mut Reader<'_>) -> Decoded<T> {
        T::read(input)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Encoded {
        value.write(out)
    }

    fn faults<'a>(value: &'a T, found: &mut Vec<&'a DecodeError>) {
        value.faults(found);
    }
}

/// A number of `N` bits.
pub struct Bits<const N: usize>;

macro_rules! numbers {
    ($($ty:ty),*) => {$(
        impl<const N: usize> Layout<$ty> for Bits<N> {
            #[inline]
            fn read(input: &mut Reader<'_>) -> Decoded<$ty> {
                const { assert!(N <= <$ty>::BITS as usize) };
                input.bits(N).map(|value| value as $ty)
            }

            fn write(value: &$ty, out: &mut Writer<'_>) -> Encoded {
                out.bits(N, (*value).into())
            }
        }
    )*};
}
numbers!(u8, u16, u32);

/// A field that has no place of its own here: whoever frames the record reads and writes it.
pub struct Implied;

impl<T: Default> Layout<T> for Implied {
    fn read(_: &mut Reader<'_>) -> Decoded<T> {
        Ok(T::default())
    }

    fn write(_: &T, _: &mut Writer<'_>) -> Encoded {
        Ok(())
    }
}

/// A field after `N` octets that belong to whoever frames the record, such as its length.
pub struct Skip<const N: usize>;

impl<T: Wire, const N: usize> Layout<T> for Skip<N> {
    fn read(input: &mut Reader<'_>) -> Decoded<T> {
        input.take(N)?;
        T::read(input)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Encoded {
        out.zeros(N);
        value.write(out)
    }
}

/// One octet of length, then that many octets in layout `L`.
pub struct Prefixed<L>(PhantomData<L>);

impl<T, L: Layout<T>> Layout<T> for Prefixed<L> {
    #[inline]
    fn read(input: &mut Reader<'_>) -> Decoded<T> {
        let length = u8::read(input)?;
        input.split(length.into())?.whole(L::read)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Encoded {
        out.sized(1, |out| L::write(value, out))
    }

    fn faults<'a>(value: &'a T, found: &mut Vec<&'a DecodeError>) {
        L::faults(value, found);
    }
}

/// A value that could be longer, held to `N` octets.
pub struct Exactly<const N: usize>;

impl<T: Wire, const N: usize> Layout<T> for Exactly<N> {
    fn read(input: &mut Reader<'_>) -> Decoded<T> {
        input.split(N)?.whole(T::read)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Encoded {
        let (start, field) = (out.offset(), out.field);
        value.write(out)?;
        match out.offset() - start {
            length if length == N => Ok(()),
            length => Err(EncodeError::new(format!(
                "{field} takes {N} octets, not {length}"
            ))),
        }
    }
}
