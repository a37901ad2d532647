//! Typed positions in the lists of a network, and the unit of cost.

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u32);

        impl $name {
            /// The element at this position.
            pub const fn new(index: usize) -> Self {
                Self(index as u32)
            }

            /// Its position.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index! {
    /// A position in [`Network::routers`](super::Network::routers).
    RouterIx
}
index! {
    /// A position in [`Network::links`](super::Network::links).
    LinkIx
}
index! {
    /// A position in [`Network::areas`](super::Network::areas).
    AreaIx
}

/// An IGP metric, or a sum of them.
pub type Cost = u64;
