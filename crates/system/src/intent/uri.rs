//! The parts of a URI that filters and providers look at.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Uri<'a> {
    pub scheme: Option<&'a str>,
    /// All between the scheme's colon and any fragment.
    pub ssp: &'a str,
    pub host: Option<&'a str>,
    pub port: Option<u16>,
    pub path: &'a str,
}

impl<'a> Uri<'a> {
    /// Any text is a URI of some sort.
    pub fn parse(text: &'a str) -> Self {
        let text = before(text, '#');
        let (scheme, ssp) = match text.split_once(':') {
            Some((scheme, ssp)) if !scheme.contains(['/', '?']) => (Some(scheme), ssp),
            _ => (None, text),
        };
        let Some(rest) = before(ssp, '?').strip_prefix("//") else {
            return Self {
                scheme,
                ssp,
                ..Self::default()
            };
        };
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let address = authority
            .rsplit_once('@')
            .map_or(authority, |(_user, address)| address);
        let (host, port) = split_port(address);
        Self {
            scheme,
            ssp,
            host: Some(host),
            port,
            path,
        }
    }

    /// Whether `other` is this or beneath it.
    pub fn contains(self, other: Self) -> bool {
        let mut theirs = other.segments();
        self.host == other.host
            && self
                .segments()
                .all(|segment| theirs.next() == Some(segment))
    }

    fn segments(self) -> impl Iterator<Item = &'a str> {
        self.path.split('/').filter(|segment| !segment.is_empty())
    }
}

/// The text up to a delimiter, or all of it.
fn before(text: &str, delimiter: char) -> &str {
    text.split_once(delimiter).map_or(text, |(head, _)| head)
}

pub(super) fn split_port(address: &str) -> (&str, Option<u16>) {
    if let Some((host, port)) = address.rsplit_once(':')
        && let Ok(port) = port.parse()
    {
        return (host, Some(port));
    }
    (address, None)
}
