//! The declaration of a version's LSA bodies.

/// Declares `LsaBody`. Each variant has the pattern that `$key` matches for its LSAs, and
/// may have a test that the body must pass.
macro_rules! lsa_bodies {
    ($version:ident, |$header:ident| $key:expr, {$(
        $(#[$meta:meta])*
        $variant:ident($ty:ty $(as $layout:ty)?) = $pattern:pat $(if $test:path)?,
    )*}) => {
        /// What follows an LSA's header.
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum LsaBody {
            $($(#[$meta])* $variant($ty),)*
            /// That of any other LSA.
            Unknown($crate::Octets),
            /// One that does not decode.
            Malformed($crate::Malformed),
        }

        const _: () = {
            use $crate::ospf::{Contents, LsaHeader, Version};
            use $crate::wire::{Decoded, Encoded, Layout, Reader, Wire, Writer, record};

            impl Contents for LsaBody {
                const VERSION: Version = Version::$version;

                fn read($header: &LsaHeader, input: &mut Reader<'_>) -> Decoded<Self> {
                    match $key {
                        $($pattern $(if $test(input))? => <record!(@layout $($layout)?) as Layout<$ty>>::read(input)
                            .map(Self::$variant),)*
                        _ => Wire::read(input).map(Self::Unknown),
                    }
                }

                fn write(&self, out: &mut Writer<'_>) -> Encoded {
                    match self {
                        $(Self::$variant(body) => {
                            <record!(@layout $($layout)?) as Layout<$ty>>::write(body, out)
                        })*
                        Self::Unknown(raw) => raw.write(out),
                        Self::Malformed(raw) => raw.write(out),
                    }
                }

                fn suits(&self, $header: &LsaHeader) -> bool {
                    match self {
                        $(Self::$variant(_) => matches!($key, $pattern),)*
                        Self::Unknown(_) | Self::Malformed(_) => true,
                    }
                }

                fn from_malformed(malformed: $crate::Malformed) -> Self {
                    Self::Malformed(malformed)
                }

                fn malformed(&self) -> Option<&$crate::Malformed> {
                    match self {
                        Self::Malformed(malformed) => Some(malformed),
                        _ => None,
                    }
                }
            }
        };
    };
}
pub(crate) use lsa_bodies;
