//! atomic_ref
