//! Stable sorts that take little code. The standard library compiles about 10 kB for each element
//! type and comparison, and rayon several times that.

use std::collections::BTreeMap;

use rayon::prelude::*;

/// Sorts by an integer key, in parallel. All callers share one sort, of keys and positions.
pub(crate) fn by_key<T>(items: &mut [T], key: impl Fn(&T) -> u128) {
    for (at, other) in swaps(items.len(), &|at| key(&items[at])).into_iter().enumerate() {
        items.swap(at, other);
    }
}

/// For each position in turn, the one to swap it with.
fn swaps(count: usize, key: &dyn Fn(usize) -> u128) -> Vec<usize> {
    let record = |at: usize, key: u128| [(key >> 64) as u64, key as u64, at as u64];
    let mut records = Vec::from_iter((0..count).map(|at| record(at, key(at))));
    records.par_sort_unstable();
    let mut sources = Vec::from_iter(records.iter().map(|record| record[2] as usize));
    for at in 0..count {
        // An item that stood before `at` has been swapped away, perhaps several times.
        while sources[at] < at {
            sources[at] = sources[sources[at]];
        }
    }
    sources
}

/// The numbers that have each key, in the order of the keys and then as they came.
pub(crate) fn groups(keyed: impl Iterator<Item = (usize, usize)>) -> Vec<(usize, Vec<usize>)> {
    let (mut groups, mut keyed) = (BTreeMap::<_, Vec<_>>::new(), keyed.peekable());
    while let Some(&(key, _)) = keyed.peek() {
        // Neighbours mostly have one key, which is then looked up once.
        let alike = std::iter::from_fn(|| keyed.next_if(|next| next.0 == key));
        groups.entry(key).or_default().extend(alike.map(|(_, number)| number));
    }
    groups.into_iter().collect()
}

/// Insertion sort, for a list that is short or nearly in order.
pub(crate) fn short<T, K: PartialOrd>(items: &mut [T], key: impl Fn(&T) -> K) {
    for mut at in 1..items.len() {
        let own = key(&items[at]);
        while at > 0 && own < key(&items[at - 1]) {
            items.swap(at, at - 1);
            at -= 1;
        }
    }
}

#[test]
fn both_sorts_are_stable() {
    let key = |&at: &usize| ((20.0 * crate::testing::noise(at).abs()) as u128) << 62;
    let [mut long, mut brief, mut expected] = [(); 3].map(|()| Vec::from_iter(0..500));
    by_key(&mut long, key);
    short(&mut brief, key);
    expected.sort_by_key(key);
    assert!(long == expected && brief == expected);
}
