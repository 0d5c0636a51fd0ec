//! HDLC framing.
