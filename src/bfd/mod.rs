//! A BFD session (RFC 5880) as a state machine that has no socket and no clock.
//!
//! It takes the active role in asynchronous mode, without authentication or the Echo function, and
//! honours a peer in Demand mode. The caller hands it packets and the time, and polls it for what to
//! send and when to call again.
//!
//! ```
//! use std::num::{NonZeroU8, NonZeroU32};
//! use std::time::{Duration, Instant};
//! use bierguard::bfd::{Session, State, Timers};
//!
//! let timers = Timers::new(Duration::from_millis(10), NonZeroU8::new(3).unwrap());
//! let now = Instant::now();
//! let [mut a, mut b] = [1, 2].map(|n| Session::new(NonZeroU32::new(n).unwrap(), timers, now));
//! while let Some(packet) = a.poll_transmit(now) {
//!     b.handle_packet(now, &packet)?;
//!     while let Some(packet) = b.poll_transmit(now) {
//!         a.handle_packet(now, &packet)?;
//!     }
//! }
//! assert_eq!(a.state(), State::Up);
//! a.handle_timeout(now + Duration::from_millis(30));
//! assert_eq!(a.state(), State::Down);
//! # Ok::<(), bierguard::bfd::Discard>(())
//! ```

mod session;

use std::num::NonZeroU8;
use std::time::Duration;

pub use bierguard_codecs::bfd::{Diagnostic, Flags, Packet, State};
pub use session::Session;

/// How fast a session is to run once it is up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    interval_us: u32,
    multiplier: NonZeroU8,
}

impl Timers {
    /// The interval holds in both directions, and is kept to what a packet can express.
    pub fn new(interval: Duration, multiplier: NonZeroU8) -> Self {
        Self {
            interval_us: interval.as_micros().clamp(1, u32::MAX.into()) as u32,
            multiplier,
        }
    }
}

/// Why a packet was not acted on (RFC 5880 section 6.8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Discard {
    /// A field has a value that no packet may have.
    #[error("its {0} is not allowed")]
    Invalid(&'static str),
    /// Your Discriminator is not this session's.
    #[error("it is for another session")]
    OtherSession,
    /// The peer authenticates, and this end does not.
    #[error("it is authenticated, which is not supported")]
    Authenticated,
}
