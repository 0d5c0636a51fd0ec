//! Userspace driver for T1/E1 telephony cards.
