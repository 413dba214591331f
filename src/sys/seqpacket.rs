//! seqpacket
