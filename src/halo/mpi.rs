//! The transport of messages between ranks over MPI.

use std::mem::ManuallyDrop;

use mpi::environment::{Threading, is_finalized, threading_support};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

use super::ranks::{Membership, Ranks, Receive, Tag, Transport};
use crate::error::{Error, Result};

/// A communicator that nothing else sends on.
struct OwnCommunicator(ManuallyDrop<SimpleCommunicator>);

// SAFETY: a communicator is a handle that any thread may use at the level which `Ranks::new`
// requires, provided that no two do so at once, and `Ranks` keeps its transport behind a lock.
unsafe impl Send for OwnCommunicator {}

impl Ranks {
    /// The ranks of `communicator`, all of which must call this. They talk on a duplicate of it.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless MPI was started with `Threading::Serialized` or more, since the
    /// calls come from the threads of a pool.
    pub fn new(communicator: &impl Communicator) -> Result<Self> {
        if threading_support() < Threading::Serialized {
            return Err(Error::Invalid(
                "MPI must allow calls from any thread; start it with mpi::initialize_with_threading(Threading::Serialized)".into(),
            ));
        }
        let member = |of: &SimpleCommunicator| Membership {
            number: of.rank().unsigned_abs() as usize,
            count: of.size().unsigned_abs() as usize,
        };
        let own = communicator.duplicate();
        let (all, local) = (member(&own), member(&own.split_shared(own.rank())));
        Ok(Self::over(Box::new(OwnCommunicator(ManuallyDrop::new(own))), [all, local]))
    }
}

impl Transport for OwnCommunicator {
    fn send(&self, tag: Tag, messages: &[(usize, &[u8])], meanwhile: &mut dyn FnMut(Receive)) {
        let peer = |rank: usize| self.0.process_at_rank(rank as i32);
        mpi::request::scope(|scope| {
            let start =
                |&(rank, bytes)| peer(rank).immediate_send_with_tag(scope, bytes, tag as i32);
            let sends: Vec<_> = messages.iter().map(start).collect();
            meanwhile(&|rank| {
                let (bytes, status) = peer(rank).receive_vec();
                (if status.tag() == Tag::End as i32 { Tag::End } else { Tag::Data }, bytes)
            });
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
    }
}

impl Drop for OwnCommunicator {
    fn drop(&mut self) {
        // A solution may outlive MPI, and then there is nothing left to free.
        if !is_finalized() {
            // SAFETY: the communicator is not used again.
            unsafe { ManuallyDrop::drop(&mut self.0) };
        }
    }
}
