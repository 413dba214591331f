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
        let text = text.split('#').next().unwrap_or_default();
        let split = text.split_once(':').filter(|it| !it.0.contains(['/', '?']));
        let (scheme, ssp) = split.map_or((None, text), |(scheme, ssp)| (Some(scheme), ssp));
        let Some(rest) = ssp.strip_prefix("//").and_then(|it| it.split('?').next()) else {
            return Self {
                scheme,
                ssp,
                ..Self::default()
            };
        };
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = split_port(authority.rsplit('@').next().unwrap_or_default());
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
        let mut theirs = other.path.split('/').filter(|it| !it.is_empty());
        self.host == other.host
            && self
                .path
                .split('/')
                .filter(|it| !it.is_empty())
                .all(|it| theirs.next() == Some(it))
    }
}

pub(super) fn split_port(authority: &str) -> (&str, Option<u16>) {
    let split = authority
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host, Some(port.parse().ok()?))));
    split.unwrap_or((authority, None))
}
