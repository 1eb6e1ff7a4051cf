//! Choosing a device and opening it. `cost_model` says where a GPU should beat the CPU, `adapter`
//! finds and ranks the adapters, and `opening` opens one in the background during the set-up.

pub(super) mod adapter;
pub(super) mod cost_model;
pub(super) mod opening;
