//! Declarations from which a type, its codec and its JSON follow.

/// A struct whose fields lie on the wire in the order given.
///
/// `as L` picks a [`Layout`](super::Layout). `= default` leaves the field out of JSON while it is
/// zero or empty.
macro_rules! record {
    (@layout) => { $crate::wire::Plain };
    (@layout $layout:ty) => { $layout };
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident {$(
            $(#[$field_meta:meta])*
            $field:ident: $ty:ty $(as $layout:ty)? $(= $default:ident)?,
        )*}
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {$(
            $(#[$field_meta])*
            $(#[serde($default, skip_serializing_if = "crate::wire::is_default")])?
            pub $field: $ty,
        )*}

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $crate::wire::Blank::blank(),)* }
            }
        }

        $crate::wire::blank!($name);

        impl $crate::wire::Wire for $name {
            fn read(input: &mut $crate::wire::Reader<'_>) -> $crate::wire::Decoded<Self> {
                use $crate::wire::{Layout, record};
                Ok(Self {$(
                    $field: {
                        input.field = stringify!($field);
                        <record!(@layout $($layout)?) as Layout<$ty>>::read(input)?
                    },
                )*})
            }

            fn write(&self, out: &mut $crate::wire::Writer<'_>) -> $crate::wire::Encoded {
                use $crate::wire::{Layout, record};
                $(
                    out.field = stringify!($field);
                    <record!(@layout $($layout)?) as Layout<$ty>>::write(&self.$field, out)?;
                )*
                Ok(())
            }

            fn faults<'a>(&'a self, found: &mut Vec<&'a $crate::DecodeError>) {
                use $crate::wire::{Layout, record};
                $(<record!(@layout $($layout)?) as Layout<$ty>>::faults(&self.$field, found);)*
            }
        }
    )*};
}
pub(crate) use record;

/// An enum of the TLVs of one registry, each with its type, which may depend on the context.
///
/// `in isis` adds the variant `Malformed`, `in ospf` the variant `OddPadding`, and both `Unknown`.
macro_rules! tlvs {
    ($(#[$meta:meta])* pub enum $name:ident: $noun:literal in isis, $($rest:tt)*) => {
        $crate::wire::tlvs! {
            $(#[$meta])* $name, $noun,
            /// One that does not decode, kept with its type and length.
            Malformed($crate::Malformed),
            $($rest)*
        }
    };
    ($(#[$meta:meta])* pub enum $name:ident: $noun:literal in ospf, $($rest:tt)*) => {
        $crate::wire::tlvs! {
            $(#[$meta])* $name, $noun,
            /// No TLV, but the padding of the one before, where that is cut short or not zero.
            OddPadding($crate::Octets),
            $($rest)*
        }
    };
    (
        $(#[$meta:meta])* $name:ident, $noun:literal,
        $(#[$irregular_meta:meta])* $irregular:ident($irregular_ty:ty),
        |$cx:pat_param| {$(
            $(#[$variant_meta:meta])*
            $variant:ident($ty:ty $(as $layout:ty)?) = $code:expr,
        )*}
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_meta])* $variant($ty),)*
            /// One of any other type.
            Unknown($crate::UnknownTlv),
            $(#[$irregular_meta])*
            $irregular($irregular_ty),
        }

        const _: () = {
            use $crate::wire::{self, Wire};

            impl wire::Tlv for $name {
                const NOUN: &'static str = $noun;

                type Irregular = $irregular_ty;

                fn read_value(code: u16, input: &mut wire::Reader<'_>) -> wire::Decoded<Self> {
                    let $cx = input.cx;
                    $(if code == $code {
                        return <wire::record!(@layout $($layout)?) as wire::Layout<$ty>>::read(input)
                            .map(Self::$variant);
                    })*
                    let value = input.take_rest().into();
                    Ok(Self::Unknown($crate::UnknownTlv { code, value }))
                }

                fn write(&self, out: &mut wire::Writer<'_>) -> wire::Encoded {
                    let $cx = out.cx;
                    match self {
                        $(Self::$variant(value) => wire::write_tlv(out, $noun, $code, |out| {
                            <wire::record!(@layout $($layout)?) as wire::Layout<$ty>>::write(value, out)
                        }),)*
                        Self::Unknown(tlv) => {
                            wire::write_tlv(out, $noun, tlv.code, |out| tlv.value.write(out))
                        }
                        Self::$irregular(raw) => raw.write(out),
                    }
                }

                fn from_irregular(irregular: Self::Irregular) -> Self {
                    Self::$irregular(irregular)
                }

                fn irregular(&self) -> Option<&Self::Irregular> {
                    match self {
                        Self::$irregular(irregular) => Some(irregular),
                        _ => None,
                    }
                }

                fn claims(code: u16, $cx: wire::Context<'_>) -> usize {
                    let known: &[u16] = &[$($code),*];
                    known.iter().filter(|&&known| known == code).count()
                }

                fn faults<'a>(&'a self, found: &mut Vec<&'a $crate::DecodeError>) {
                    match self {
                        $(Self::$variant(value) => {
                            <wire::record!(@layout $($layout)?) as wire::Layout<$ty>>::faults(value, found)
                        })*
                        Self::Unknown(_) => {}
                        Self::$irregular(raw) => raw.faults(found),
                    }
                }
            }
        };
    };
}
pub(crate) use tlvs;

/// Flags in a field of `$bits` bits. Bits without a name are kept.
macro_rules! flags {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident: $ty:ty as $bits:literal { $($flags:tt)* }
    )*) => {$(
        bitflags::bitflags! {
            $(#[$meta])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
            #[derive(serde::Serialize, serde::Deserialize)]
            #[serde(transparent)]
            pub struct $name: $ty { $($flags)* }
        }

        $crate::wire::blank!($name);

        impl $crate::wire::Wire for $name {
            fn read(input: &mut $crate::wire::Reader<'_>) -> $crate::wire::Decoded<Self> {
                input.bits($bits).map(|bits| Self::from_bits_retain(bits as $ty))
            }

            fn write(&self, out: &mut $crate::wire::Writer<'_>) -> $crate::wire::Encoded {
                out.bits($bits, self.bits().into())
            }
        }
    )*};
}
pub(crate) use flags;

/// `Debug` and serde by way of `Display` and `FromStr`.
macro_rules! text_serde {
    ($($name:ty),*) => {$(
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = <String as serde::Deserialize>::deserialize(deserializer)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}
pub(crate) use text_serde;
