//! What a user should know about an input that could still be read.

use std::fmt::{self, Display};

use super::capture::Frame;

/// Something that was skipped, missing or made up. It may quote untrusted text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// A graph has no usual cost attribute, so every link costs 1. Every edge has a number in these
    /// attributes, and [`Options::cost`](super::graph::Options::cost) could name one of them.
    UnusedCost(Vec<String>),
    /// The VLANs of a capture carry separate databases, of which one is used.
    /// [`LoadOptions::vlans`](super::LoadOptions::vlans) could choose another.
    SeparateVlans {
        /// The VLANs of the one that is used.
        used: String,
        /// Some of the others.
        others: String,
    },
    /// Printed databases hold several instances or VRFs, of which one is used.
    /// [`LoadOptions::instance`](super::LoadOptions::instance) could choose another.
    SeparateInstances {
        /// The number and name of the one that is used.
        used: String,
        /// Those of some others.
        others: String,
    },
    /// Anything else, as a sentence.
    Other(String),
}

impl Warning {
    /// A problem with one frame of a file. It mentions the snap length if that cut the frame short.
    pub fn of_frame(file: &str, frame: &Frame, problem: impl Display) -> Self {
        let mut message = format!("{file}: frame {}: {problem}", frame.number);
        let (captured, sent) = (frame.data.len(), frame.wire_len);
        if captured < sent {
            message += &format!("; the snap length kept {captured} of its {sent} octets");
        }
        Self::Other(message)
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnusedCost(names) => {
                write!(
                    f,
                    "every link costs 1, although the edges have: {}",
                    names.join(", ")
                )
            }
            Self::SeparateVlans { used, others } => write!(
                f,
                "the database on VLAN {used} is used, and not what VLAN {others} carries, which is separate"
            ),
            Self::SeparateInstances { used, others } => {
                write!(f, "instance {used} is used, and not {others}")
            }
            Self::Other(message) => f.write_str(message),
        }
    }
}
