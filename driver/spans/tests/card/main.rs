//! The card driver on its model, in lockstep.

mod alarms;
mod audio;
mod bench;
mod discovery;
mod faults;
mod real_time;
mod ring;
