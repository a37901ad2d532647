//! Classic BPF programs that pass a packet only if some of its fields have given values.

use nix::libc::{self, BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
use socket2::SockFilter;

/// The size and place of a field, a value, and whether the field must have that or another.
pub type Test = (u32, u32, u32, bool);

/// The place of something that the kernel knows about the packet, such as `SKF_AD_IFINDEX`.
pub fn ancillary(offset: i32) -> u32 {
    (libc::SKF_AD_OFF + offset).cast_unsigned()
}

pub fn all_of(tests: impl IntoIterator<Item = Test>) -> Vec<SockFilter> {
    let step = |code: u32, yes, no, value| SockFilter::new(code as u16, yes, no, value);
    let steps = tests
        .into_iter()
        .flat_map(|(size, place, value, is_equal)| {
            [
                step(BPF_LD | size | BPF_ABS, 0, 0, place),
                step(
                    BPF_JMP | BPF_JEQ,
                    is_equal.into(),
                    (!is_equal).into(),
                    value,
                ),
                step(BPF_RET, 0, 0, 0),
            ]
        });
    steps.chain([step(BPF_RET, 0, 0, u32::MAX)]).collect()
}
