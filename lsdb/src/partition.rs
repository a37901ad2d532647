//! Connected components with their sizes.

use petgraph::unionfind::UnionFind;

/// Elements `0..len`, grouped by the pairs that join them.
pub(super) struct Partition {
    part: Vec<usize>,
    sizes: Vec<usize>,
}

impl Partition {
    pub fn new(len: usize, joined: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut sets = UnionFind::new(len);
        for (a, b) in joined {
            sets.union(a, b);
        }
        let part = sets.into_labeling();
        let mut sizes = vec![0; len];
        for &label in &part {
            sizes[label] += 1;
        }
        Self { part, sizes }
    }

    /// A label that the elements of one part share.
    pub fn part(&self, element: usize) -> usize {
        self.part[element]
    }

    /// How many elements are in this one's part.
    pub fn size(&self, element: usize) -> usize {
        self.sizes[self.part[element]]
    }
}
