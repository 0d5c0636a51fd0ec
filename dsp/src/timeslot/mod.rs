//! The processing of one timeslot.
