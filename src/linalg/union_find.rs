//! Disjoint sets of small numbers.

/// A partition of `0..len`. The root of a set is its least member.
#[derive(Default)]
pub(crate) struct UnionFind {
    parents: Vec<usize>,
}

impl UnionFind {
    /// Puts each number in a set of its own.
    pub fn new(len: usize) -> Self {
        Self { parents: (0..len).collect() }
    }

    /// Like [`UnionFind::new`], in the same memory.
    pub fn reset(&mut self, len: usize) {
        self.parents.clear();
        self.parents.extend(0..len);
    }

    #[inline]
    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parents[member] != member {
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }

    /// Joins the sets of two members, and returns the root.
    #[inline]
    pub fn join(&mut self, a: usize, b: usize) -> usize {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a.max(b)] = a.min(b);
        a.min(b)
    }

    /// The number of sets, and the number of each member's set, in the order of their roots.
    pub fn into_labels(self) -> (usize, Vec<usize>) {
        // A parent comes before its member, so its label is known by then.
        let (mut count, mut labels) = (0, self.parents);
        for member in 0..labels.len() {
            let parent = labels[member];
            labels[member] = if parent == member { count } else { labels[parent] };
            count += usize::from(parent == member);
        }
        (count, labels)
    }
}
