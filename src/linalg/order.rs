//! One sort for all the short lists, since each instance of the standard one is 10 kB of code.

/// The indices of `keys` from the least key to the greatest. Equal keys stay in their order.
pub(crate) fn ascending(keys: &mut dyn Iterator<Item = f64>) -> Vec<usize> {
    let mut pairs: Vec<(f64, usize)> = keys.zip(0..).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    pairs.into_iter().map(|(_, index)| index).collect()
}
