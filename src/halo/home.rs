//! The work of a point's home rank: from the offers of all ranks to their classes.

use rayon::prelude::*;

use crate::linalg::UnionFind;

/// What rank `home` answers to each rank's offers of `[point, key, member]`. For each member of a
/// class and each rank that has that class, it is `[label, member, rank]`.
pub(super) fn answer(home: usize, letters: &[Vec<[u64; 3]>]) -> Vec<Vec<[u64; 3]>> {
    let (mut members, mut keys) = (Vec::new(), Vec::new());
    for (rank, letter) in letters.iter().enumerate() {
        for offers in letter.chunk_by(|a, b| a[2] == b[2]) {
            keys.extend(offers.iter().map(|&[point, key, _]| (point, key, members.len())));
            members.push((rank, offers[0][2]));
        }
    }
    keys.par_sort_unstable();
    let mut sets = UnionFind::new(members.len());
    for pair in keys.windows(2).filter(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1)) {
        sets.join(pair[0].2, pair[1].2);
    }
    let mut classes: Vec<(usize, usize)> =
        (0..members.len()).map(|at| (sets.root(at), at)).collect();
    classes.par_sort_unstable();
    let mut answers = vec![Vec::new(); letters.len()];
    for class in classes.chunk_by(|a, b| a.0 == b.0).filter(|class| class.len() > 1) {
        let label = (home as u64) << 40 | class[0].0 as u64;
        for &(_, at) in class {
            let ranks = class.chunk_by(|a, b| members[a.1].0 == members[b.1].0);
            let (rank, member) = members[at];
            answers[rank].extend(ranks.map(|of| [label, member, members[of[0].1].0 as u64]));
        }
    }
    answers
}
