//! The BFD timers and the packet rate of one run.

use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Timing {
    /// The BFD transmit interval.
    pub interval: Duration,
    /// The BFD Detect Mult.
    pub multiplier: u8,
    /// Packets per second in the stream.
    pub rate: u32,
    /// The planned length of the stream. A long outage extends it.
    pub packets: usize,
}
