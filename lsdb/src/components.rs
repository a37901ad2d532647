//! Connected components and their sizes, by union-find.

use petgraph::unionfind::UnionFind;

/// Elements `0..len`, grouped by the pairs that join them.
pub(super) struct Components {
    component: Vec<usize>,
    sizes: Vec<usize>,
}

impl Components {
    pub fn new(len: usize, joined: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut sets = UnionFind::new(len);
        for (a, b) in joined {
            sets.union(a, b);
        }
        let component = sets.into_labeling();
        let mut sizes = vec![0; len];
        for &label in &component {
            sizes[label] += 1;
        }
        Self { component, sizes }
    }

    /// A label that the elements of one component share.
    pub fn component(&self, element: usize) -> usize {
        self.component[element]
    }

    /// How many elements are in this one's component.
    pub fn size(&self, element: usize) -> usize {
        self.sizes[self.component[element]]
    }
}
