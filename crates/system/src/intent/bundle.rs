//! Values by name.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const MAX_BYTES: usize = 512 << 10;

/// Values by name: an intent's extras, an activity's saved state, or a provider's row. Each is kept as JSON.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bundle(BTreeMap<String, String>);

impl Bundle {
    /// An empty one.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a text, whatever its length.
    #[must_use]
    pub fn with(mut self, key: impl Into<String>, text: impl Into<String>) -> Self {
        self.0.insert(
            key.into(),
            serde_json::Value::String(text.into()).to_string(),
        );
        self
    }

    /// Adds a value, in place of any of that name.
    ///
    /// # Errors
    /// If it has no JSON form, or the bundle would pass 512 KiB. It is then left as it was.
    pub fn put<T: Serialize + ?Sized>(&mut self, key: &str, value: &T) -> Result<()> {
        let value = serde_json::to_string(value)
            .map_err(|error| Error::Refused(format!("{key:?} cannot be kept: {error}")))?;
        let others: usize = self
            .0
            .iter()
            .filter(|&(other, _)| other != key)
            .map(|(key, value)| key.len() + value.len())
            .sum();
        if others + key.len() + value.len() > MAX_BYTES {
            return Err(Error::Refused(format!(
                "with {key:?} the bundle would have more than {MAX_BYTES} bytes"
            )));
        }
        self.0.insert(key.into(), value);
        Ok(())
    }

    /// The value of this name, if there is one and it is a `T`.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        serde_json::from_str(self.0.get(key)?).ok()
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for (key, json) in &self.0 {
            map.entry(key, &format_args!("{json}"));
        }
        map.finish()
    }
}
