//! The line in `/proc/PID/stat`.

/// The fields that follow the name: the state, the parent, and so on.
///
/// The name is in brackets and may have anything in it, so the last bracket ends it. This function
/// does not allocate, because the supervisor calls it after a `fork`.
pub(crate) fn fields(line: &[u8]) -> Option<std::str::SplitAsciiWhitespace<'_>> {
    let after_name = line.rsplit(|&it| it == b')').next()?;
    Some(str::from_utf8(after_name).ok()?.split_ascii_whitespace())
}
