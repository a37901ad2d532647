//! Whether something holds for every hop of every route to one destination.
//!
//! A depth-first search along the equal-cost next hops, which remembers its answer for each router.

use super::Underlay;
use crate::graph::Adjacency;
use crate::model::RouterIx;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Unknown,
    Pending,
    Yes,
    No,
}

/// The answers so far for one destination and one condition.
pub(crate) struct RouteCheck<'a> {
    underlay: &'a Underlay<'a>,
    to: RouterIx,
    answers: Vec<Answer>,
}

impl<'a> RouteCheck<'a> {
    pub fn new(underlay: &'a Underlay<'a>, to: RouterIx) -> Self {
        let mut answers = vec![Answer::Unknown; underlay.network().routers.len()];
        answers[to.index()] = Answer::Yes;
        Self {
            underlay,
            to,
            answers,
        }
    }

    /// Whether every route from `from` arrives, over hops that are all `good`. Each call must pass
    /// the same condition.
    pub fn holds(&mut self, from: RouterIx, good: impl Fn(Adjacency) -> bool) -> bool {
        let answers = &mut self.answers;
        let mut stack = Vec::new();
        stack.extend((answers[from.index()] == Answer::Unknown).then_some(from));
        while let Some(&at) = stack.last() {
            if matches!(answers[at.index()], Answer::Yes | Answer::No) {
                stack.pop();
                continue;
            }
            answers[at.index()] = Answer::Pending;
            let (depth, mut any, mut all) = (stack.len(), false, true);
            self.underlay.for_each_next_hop(at, self.to, |hop| {
                any = true;
                match answers[hop.to.index()] {
                    _ if !good(hop) => all = false,
                    Answer::Unknown => stack.push(hop.to),
                    Answer::Yes => {}
                    // A pending router is a loop, which routes between areas can have.
                    Answer::Pending | Answer::No => all = false,
                }
            });
            if !all || stack.len() == depth {
                stack.truncate(depth - 1);
                answers[at.index()] = if any && all { Answer::Yes } else { Answer::No };
            }
        }
        answers[from.index()] == Answer::Yes
    }
}
