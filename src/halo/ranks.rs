//! The processes that solve one problem together, and what they tell each other.
//!
//! All of it is built on letters between two ranks, so that a failure is a letter too: a rank that
//! gives up writes to every other, and whoever waits for it gets that in place of the data.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytemuck::{Pod, cast_slice, pod_collect_to_vec};

use crate::error::{Error, Result};

/// The processes that solve one problem together. The default is this process alone.
///
/// With the `mpi` feature, `Ranks::new` takes a communicator. Every rank then states the same
/// problem, with these in [`Options::ranks`](crate::Options::ranks), and makes the same calls in
/// the same order. If one rank fails, the call fails on all of them.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<Group>>);

/// Where a rank stands among some others.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub number: usize,
    pub count: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Data,
    /// The last letter of a call, with the sender's error if it has one of its own.
    End,
}

pub(super) type Receive<'a> = &'a dyn Fn(usize) -> (Kind, Vec<u8>);

/// Carries letters, in order between any two ranks.
pub(super) trait Post: Send {
    /// Sends each letter to its rank. `meanwhile` gets a function that waits for the next letter
    /// from a rank.
    fn send(&self, kind: Kind, letters: &[(usize, &[u8])], meanwhile: &mut dyn FnMut(Receive));
}

struct Group {
    seat: Seat,
    /// Among the ranks on the same machine.
    local: Seat,
    state: Mutex<State>,
}

struct State {
    post: Box<dyn Post>,
    /// The last letters that have come early.
    ends: Vec<Option<Vec<u8>>>,
    /// How many calls of [`Ranks::together`] are under way.
    depth: usize,
    /// The letters sent, and their bytes.
    sent: [u64; 2],
}

impl Group {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ranks {
    #[cfg_attr(not(any(test, feature = "mpi")), expect(dead_code))]
    pub(super) fn over(post: Box<dyn Post>, seat: Seat, local: Seat) -> Self {
        let state = State { post, ends: vec![None; seat.count], depth: 0, sent: [0; 2] };
        Self((seat.count > 1).then(|| Arc::new(Group { seat, local, state: Mutex::new(state) })))
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |group| group.seat.count)
    }

    /// This one's number, from 0.
    pub fn number(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.seat.number)
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// This one among those that share its machine.
    pub(crate) fn local(&self) -> Seat {
        self.0.as_ref().map_or(Seat { number: 0, count: 1 }, |group| group.local)
    }

    /// The letters that this rank has sent so far, and their bytes.
    #[cfg(feature = "cli")]
    pub(crate) fn sent(&self) -> [u64; 2] {
        self.0.as_ref().map_or([0; 2], |group| group.state().sent)
    }

    /// Runs `work` on every rank. If it fails on any, all get the error of the first of those.
    pub(crate) fn together<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let Some(group) = &self.0 else { return work() };
        group.state().depth += 1;
        let result = work();
        group.state().depth -= 1;
        if group.state().depth > 0 {
            // The outermost call settles, since a rank may have failed before it came to this one.
            return result.and_then(|done| self.gather::<u8>(&[]).map(|_| done));
        }
        match self.settle(result.as_ref().err()) {
            Some(other) => Err(other),
            None => result,
        }
    }

    /// Trades last letters with every rank. Returns the first error, unless it is just like `own`.
    fn settle(&self, own: Option<&Error>) -> Option<Error> {
        let mut state = self.0.as_ref()?.state();
        let State { post, ends, .. } = &mut *state;
        let letter = match own {
            None | Some(Error::OnRank { .. }) => Vec::new(),
            Some(error) => [&[error.is_input().into()], error.to_string().as_bytes()].concat(),
        };
        let others = (0..self.count()).filter(|&rank| rank != self.number());
        let letters: Vec<_> = others.map(|rank| (rank, &letter[..])).collect();
        post.send(Kind::End, &letters, &mut |receive| {
            for &(rank, _) in &letters {
                while ends[rank].is_none() {
                    let (kind, bytes) = receive(rank);
                    ends[rank] = (kind == Kind::End).then_some(bytes);
                }
            }
        });
        ends[self.number()] = Some(letter.clone());
        let all: Vec<Vec<u8>> = ends.iter_mut().filter_map(Option::take).collect();
        let rank = all.iter().position(|end| !end.is_empty()).filter(|&at| all[at] != letter)?;
        let message = String::from_utf8_lossy(&all[rank][1..]).into_owned();
        Some(Error::OnRank { rank, message, is_input: all[rank][0] == 1 })
    }

    /// Sends each letter to its rank, and returns one from each of the ranks `from`. A rank may
    /// write to itself.
    pub(crate) fn trade<T: Pod>(
        &self,
        letters: &[(usize, Vec<T>)],
        from: &[usize],
    ) -> Result<Vec<Vec<T>>> {
        let own = || letters.iter().find(|at| at.0 == self.number()).map(|at| at.1.clone());
        let Some(group) = &self.0 else { return Ok(Vec::from_iter(own())) };
        let State { post, ends, sent, .. } = &mut *group.state();
        let remote = letters.iter().filter(|at| at.0 != self.number());
        let remote: Vec<(usize, &[u8])> = remote.map(|at| (at.0, cast_slice(&at.1))).collect();
        remote.iter().for_each(|at| *sent = [sent[0] + 1, sent[1] + at.1.len() as u64]);
        let mut received = Vec::with_capacity(from.len());
        // Every letter is taken even after a failure, or its sender would wait for ever.
        post.send(Kind::Data, &remote, &mut |receive| {
            for &rank in from {
                match (rank != self.number() && ends[rank].is_none()).then(|| receive(rank)) {
                    Some((Kind::Data, bytes)) => received.push(pod_collect_to_vec(&bytes)),
                    Some((Kind::End, bytes)) => ends[rank] = Some(bytes),
                    None => received.push(own().unwrap_or_default()),
                }
            }
        });
        match ends.iter().position(Option::is_some) {
            None => Ok(received),
            Some(rank) => Err(Error::OnRank {
                rank,
                message: format!("rank {rank} has left the solve; all must make the same calls"),
                is_input: false,
            }),
        }
    }

    /// Sends letter `r` to rank `r`, and returns those that the ranks sent here.
    pub(crate) fn all_to_all<T: Pod>(&self, letters: Vec<Vec<T>>) -> Result<Vec<Vec<T>>> {
        let all = Vec::from_iter(0..self.count());
        self.trade(&Vec::from_iter(letters.into_iter().enumerate()), &all)
    }

    /// What each rank has as its `own`, in their order. Each round doubles what a rank knows, as in
    /// Bruck's algorithm.
    pub(crate) fn gather<T: Pod>(&self, own: &[T]) -> Result<Vec<Vec<T>>> {
        let (number, count, mut known) = (self.number(), self.count(), vec![own.to_vec()]);
        while known.len() < count {
            let (step, mut letter) = (known.len(), Vec::<u8>::new());
            for part in &known[..step.min(count - step)] {
                letter.extend(size_of_val(&part[..]).to_ne_bytes());
                letter.extend(cast_slice::<T, u8>(part));
            }
            let (to, from) = ((number + count - step) % count, (number + step) % count);
            let answer = self.trade(&[(to, letter)], &[from])?.concat();
            let mut rest = &answer[..];
            while let Some((length, parts)) = rest.split_first_chunk() {
                let (part, later) = parts.split_at(usize::from_ne_bytes(*length));
                known.push(pod_collect_to_vec(part));
                rest = later;
            }
        }
        known.rotate_right(number);
        Ok(known)
    }

    /// Combines the ranks' values in their order, so that all get the same bits.
    pub(crate) fn reduce<T: Pod>(&self, own: T, combine: impl FnMut(T, T) -> T) -> Result<T> {
        Ok(self.gather(&[own])?.into_iter().flatten().reduce(combine).unwrap_or(own))
    }

    pub(crate) fn sum<const N: usize>(&self, own: [f64; N]) -> Result<[f64; N]> {
        self.reduce(own, |a, b| std::array::from_fn(|i| a[i] + b[i]))
    }

    /// Replaces each of `values` by its sum over the ranks.
    pub(crate) fn sum_each(&self, values: &mut [f64]) -> Result<()> {
        let all = self.gather(values)?;
        values.iter_mut().enumerate().for_each(|(i, sum)| *sum = all.iter().map(|of| of[i]).sum());
        Ok(())
    }

    pub(crate) fn max(&self, own: f64) -> Result<f64> {
        self.reduce(own, f64::max)
    }

    pub(crate) fn any(&self, own: bool) -> Result<bool> {
        Ok(self.reduce(u8::from(own), u8::max)? == 1)
    }

    /// The first rank's value that there is.
    pub(crate) fn first<T: Pod>(&self, own: Option<T>) -> Result<Option<T>> {
        Ok(self.gather(own.as_slice())?.into_iter().flatten().next())
    }

    /// The `texts` of all ranks, each once.
    pub(crate) fn texts(&self, texts: Vec<String>) -> Result<Vec<String>> {
        // No text holds this byte.
        const END: u8 = 0xff;
        if self.is_alone() {
            return Ok(texts);
        }
        let own: Vec<u8> = texts.iter().flat_map(|text| text.bytes().chain([END])).collect();
        let (all, mut texts) = (self.gather(&own)?.concat(), Vec::<String>::new());
        for text in all.split(|&byte| byte == END).map(String::from_utf8_lossy) {
            if !text.is_empty() && !texts.iter().any(|known| *known == text) {
                texts.push(text.into_owned());
            }
        }
        Ok(texts)
    }

    /// On rank 0, calls `take` with the `parts` of every rank in turn, so that it never holds more
    /// than one.
    #[cfg(feature = "files")]
    pub(crate) fn stream_to_root<T: Pod>(
        &self,
        parts: impl Iterator<Item = Vec<T>>,
        mut take: impl FnMut(Vec<T>) -> std::io::Result<()>,
    ) -> std::io::Result<()> {
        let mut parts = parts.filter(|part| !part.is_empty());
        let trade =
            |letters: &[_], from: &[_]| self.trade(letters, from).map_err(std::io::Error::other);
        if self.number() > 0 {
            return parts
                .chain([Vec::new()])
                .try_for_each(|part| trade(&[(0, part)], &[]).map(drop));
        }
        parts.try_for_each(&mut take)?;
        for rank in 1..self.count() {
            while let Some(part) = trade(&[], &[rank])?.pop().filter(|part| !part.is_empty()) {
                take(part)?;
            }
        }
        Ok(())
    }
}

impl PartialEq for Ranks {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }
}

impl std::fmt::Debug for Ranks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.number(), self.count())
    }
}
