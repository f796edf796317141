//! Several processes share one store. `docs/processes.md` explains the design.
//!
//! Each process is a *member*. It reads the files through a follower of its own, and sends its writes to the
//! *holder*: whichever member has the turn to run the store's one writer. When the holder dies or leaves,
//! another member takes its place.

mod board;
mod calls;
mod holder;
mod keeper;
mod link;
mod lookup;
mod member;
mod outgoing;
mod parcel;
mod requests;
mod turns;
mod wire;
mod writer;

pub(super) use member::Member;
pub(super) use outgoing::Outgoing;
pub(super) use requests::Courier;
pub use requests::Turn;
