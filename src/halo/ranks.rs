//! The processes that solve one problem together, and their collective operations.
//!
//! Every collective is built on point-to-point messages, so that a failure can be a message too: a
//! rank that gives up sends its error to all others, and whoever waits for its data gets the error
//! instead of hanging.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytemuck::{Pod, bytes_of, cast_slice, pod_collect_to_vec, pod_read_unaligned};

use crate::error::{Error, Result};

/// The processes that solve one problem together. The default is this process alone.
///
/// With the `mpi` feature, `Ranks::new` takes a communicator. Every rank then states the same
/// problem, with these in [`Options::ranks`](crate::Options::ranks), and makes the same calls in
/// the same order. If one rank fails, the call fails on all of them.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<RankGroup>>);

/// A rank's number within a group of `count` ranks.
#[derive(Clone, Copy)]
pub(crate) struct Membership {
    pub number: usize,
    pub count: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tag {
    Data,
    /// Ends a call of [`Ranks::together`], and carries the sender's own error if it has one.
    End,
}

/// Waits for the next message from a rank.
pub(super) type Receive<'a> = &'a dyn Fn(usize) -> (Tag, Vec<u8>);

/// Carries messages, in order between any two ranks.
pub(super) trait Transport: Send {
    /// Starts sending each message to its rank, runs `meanwhile`, and then waits for the sends.
    fn send(&self, tag: Tag, messages: &[(usize, &[u8])], meanwhile: &mut dyn FnMut(Receive));
}

struct RankGroup {
    world: Membership,
    /// Among the ranks on the same machine.
    local: Membership,
    endpoint: Mutex<Endpoint>,
}

struct Endpoint {
    transport: Box<dyn Transport>,
    /// By rank, an `End` message that arrived in place of data.
    ends: Vec<Option<Vec<u8>>>,
    /// How many calls of [`Ranks::together`] are under way.
    depth: usize,
    /// The messages sent, and their bytes.
    sent: [u64; 2],
}

/// Values of type `T` from the bytes of each message.
fn typed<T: Pod>(messages: Vec<Vec<u8>>) -> Vec<Vec<T>> {
    messages.into_iter().map(|bytes| pod_collect_to_vec(&bytes)).collect()
}

impl RankGroup {
    fn endpoint(&self) -> MutexGuard<'_, Endpoint> {
        self.endpoint.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ranks {
    #[cfg_attr(not(any(test, feature = "mpi")), expect(dead_code))]
    pub(super) fn over(transport: Box<dyn Transport>, [world, local]: [Membership; 2]) -> Self {
        let ends = vec![None; world.count];
        let endpoint = Mutex::new(Endpoint { transport, ends, depth: 0, sent: [0; 2] });
        Self((world.count > 1).then(|| Arc::new(RankGroup { world, local, endpoint })))
    }

    /// The number of ranks.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |group| group.world.count)
    }

    /// This rank's number, from 0.
    pub fn number(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.world.number)
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// This rank among those that share its machine.
    pub(crate) fn local(&self) -> Membership {
        self.0.as_ref().map_or(Membership { number: 0, count: 1 }, |group| group.local)
    }

    /// The messages that this rank has sent so far, and their bytes.
    #[cfg(feature = "cli")]
    pub(crate) fn sent(&self) -> [u64; 2] {
        self.0.as_ref().map_or([0; 2], |group| group.endpoint().sent)
    }

    /// Runs `work` on every rank. If it fails on any, all get the error of the first of those.
    pub(crate) fn together<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let Some(group) = &self.0 else { return work() };
        group.endpoint().depth += 1;
        let result = work();
        group.endpoint().depth -= 1;
        if group.endpoint().depth > 0 {
            // Only the outermost call agrees on errors: a rank may fail before it reaches this one.
            return result.and_then(|done| self.gather::<u8>(&[]).map(|_| done));
        }
        match self.agree_on_error(result.as_ref().err()) {
            Some(other) => Err(other),
            None => result,
        }
    }

    /// Exchanges `End` messages with every rank. Returns the error of the lowest rank that failed,
    /// unless it equals `own`. A message is a byte for [`Error::is_input`], and then the text.
    fn agree_on_error(&self, own: Option<&Error>) -> Option<Error> {
        let mut endpoint = self.0.as_ref()?.endpoint();
        let Endpoint { transport, ends, .. } = &mut *endpoint;
        let message = match own {
            None | Some(Error::OnRank { .. }) => Vec::new(),
            Some(error) => [&[error.is_input().into()], error.to_string().as_bytes()].concat(),
        };
        let others = (0..self.count()).filter(|&rank| rank != self.number());
        let messages: Vec<_> = others.map(|rank| (rank, &message[..])).collect();
        transport.send(Tag::End, &messages, &mut |receive| {
            for &(rank, _) in &messages {
                while ends[rank].is_none() {
                    let (tag, bytes) = receive(rank);
                    ends[rank] = (tag == Tag::End).then_some(bytes);
                }
            }
        });
        ends[self.number()] = Some(message.clone());
        let all: Vec<Vec<u8>> = ends.iter_mut().filter_map(Option::take).collect();
        let rank = all.iter().position(|end| !end.is_empty()).filter(|&at| all[at] != message)?;
        let message = String::from_utf8_lossy(&all[rank][1..]).into_owned();
        Some(Error::OnRank { rank, message, is_input: all[rank][0] == 1 })
    }

    /// Sends each message to its rank, and returns one from each of the ranks `from`. A rank may
    /// write to itself.
    pub(crate) fn exchange<T: Pod>(
        &self,
        messages: &[(usize, Vec<T>)],
        from: &[usize],
    ) -> Result<Vec<Vec<T>>> {
        let bytes =
            Vec::from_iter(messages.iter().map(|(rank, values)| (*rank, cast_slice(values))));
        self.exchange_bytes(&bytes, from).map(typed)
    }

    fn exchange_bytes(&self, messages: &[(usize, &[u8])], from: &[usize]) -> Result<Vec<Vec<u8>>> {
        let own = || messages.iter().find(|at| at.0 == self.number()).map(|at| at.1.to_vec());
        let Some(group) = &self.0 else { return Ok(Vec::from_iter(own())) };
        let Endpoint { transport, ends, sent, .. } = &mut *group.endpoint();
        let remote = Vec::from_iter(messages.iter().copied().filter(|at| at.0 != self.number()));
        remote.iter().for_each(|at| *sent = [sent[0] + 1, sent[1] + at.1.len() as u64]);
        let mut received = Vec::with_capacity(from.len());
        // Every message is taken even after a failure, or its sender would wait for ever.
        transport.send(Tag::Data, &remote, &mut |receive| {
            for &rank in from {
                match (rank != self.number() && ends[rank].is_none()).then(|| receive(rank)) {
                    Some((Tag::Data, bytes)) => received.push(bytes),
                    Some((Tag::End, bytes)) => ends[rank] = Some(bytes),
                    None => received.push(own().unwrap_or_default()),
                }
            }
        });
        let Some(rank) = ends.iter().position(Option::is_some) else { return Ok(received) };
        let message = format!("rank {rank} has left the solve; all must make the same calls");
        Err(Error::OnRank { rank, message, is_input: false })
    }

    /// Sends message `r` to rank `r`, and returns one from each rank, as `MPI_Alltoallv` does.
    pub(crate) fn all_to_all<T: Pod>(&self, messages: Vec<Vec<T>>) -> Result<Vec<Vec<T>>> {
        if self.is_alone() {
            return Ok(messages);
        }
        let all = Vec::from_iter(0..self.count());
        self.exchange(&Vec::from_iter(messages.into_iter().enumerate()), &all)
    }

    /// Every rank's `own` values, in rank order, on all ranks: `MPI_Allgatherv`.
    pub(crate) fn gather<T: Pod>(&self, own: &[T]) -> Result<Vec<Vec<T>>> {
        if self.is_alone() {
            return Ok(vec![own.to_vec()]);
        }
        self.gather_bytes(cast_slice(own)).map(typed)
    }

    /// Each round doubles what a rank knows, as in Bruck's algorithm.
    fn gather_bytes(&self, own: &[u8]) -> Result<Vec<Vec<u8>>> {
        let (number, count, mut known) = (self.number(), self.count(), vec![own.to_vec()]);
        while known.len() < count {
            let (step, mut message) = (known.len(), Vec::<u8>::new());
            for part in &known[..step.min(count - step)] {
                message.extend(part.len().to_ne_bytes());
                message.extend(part);
            }
            let (to, from) = ((number + count - step) % count, (number + step) % count);
            let answer = self.exchange_bytes(&[(to, &message)], &[from])?.concat();
            let mut rest = &answer[..];
            while let Some((length, parts)) = rest.split_first_chunk() {
                let (part, later) = parts.split_at(usize::from_ne_bytes(*length));
                known.push(part.to_vec());
                rest = later;
            }
        }
        known.rotate_right(number);
        Ok(known)
    }

    /// An all-reduce that combines the values in rank order, so that all ranks get the same bits.
    pub(crate) fn reduce<T: Pod>(&self, own: T, combine: impl FnMut(T, T) -> T) -> Result<T> {
        let all = self.gather_bytes(bytes_of(&own))?;
        Ok(all.iter().map(|bytes| pod_read_unaligned(bytes)).reduce(combine).unwrap_or(own))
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

    /// The value of the lowest rank that has one.
    pub(crate) fn first<T: Pod>(&self, own: Option<T>) -> Result<Option<T>> {
        let all = self.gather_bytes(cast_slice(own.as_slice()))?;
        Ok(all.iter().find(|bytes| !bytes.is_empty()).map(|bytes| pod_read_unaligned(bytes)))
    }

    /// The `texts` of all ranks, each once.
    pub(crate) fn texts(&self, texts: Vec<String>) -> Result<Vec<String>> {
        // UTF-8 never holds this byte.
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

    /// A gather to rank 0 that holds one part at a time: it calls `take` with the `parts` of every
    /// rank in turn. An empty message ends a rank's parts.
    #[cfg(feature = "files")]
    pub(crate) fn stream_to_root<T: Pod>(
        &self,
        parts: impl Iterator<Item = Vec<T>>,
        mut take: impl FnMut(Vec<T>) -> std::io::Result<()>,
    ) -> std::io::Result<()> {
        let mut parts = parts.filter(|part| !part.is_empty());
        let exchange =
            |to: &[_], from: &[_]| self.exchange(to, from).map_err(std::io::Error::other);
        if self.number() > 0 {
            let mut parts = parts.chain([Vec::new()]);
            return parts.try_for_each(|part| exchange(&[(0, part)], &[]).map(drop));
        }
        parts.try_for_each(&mut take)?;
        for rank in 1..self.count() {
            while let Some(part) = exchange(&[], &[rank])?.pop().filter(|part| !part.is_empty()) {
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
