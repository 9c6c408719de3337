//! Masking the values that are marked `secret`.

use std::borrow::Cow;

use crate::template::Value;

const MASK: &str = "***";
/// A shorter line of a long secret, such as a brace, tells nothing and is everywhere.
const SHORTEST_LINE: usize = 6;

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Secrets {
    /// Longest first, so that one inside another leaves nothing of the longer.
    texts: Vec<String>,
}

impl Secrets {
    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    pub fn add(&mut self, value: &Value) {
        for word in value.words() {
            // A terminal and a prefix both come between the lines.
            let lines = word.lines().map(str::trim).filter(|line| line.len() >= SHORTEST_LINE);
            for text in
                [word.as_str()].into_iter().chain(lines).filter(|text| !text.trim().is_empty())
            {
                if !self.texts.iter().any(|known| known == text) {
                    self.texts.push(text.to_owned());
                }
            }
        }
        self.texts.sort_by_key(|text| std::cmp::Reverse(text.len()));
    }

    /// A filter or a command can turn a secret into text that no longer holds it. A short result,
    /// such as a length or a yes, is left alone.
    pub(super) fn add_if_disguised<'a>(
        &mut self,
        value: &Value,
        mut made_from: impl Iterator<Item = &'a Value>,
    ) {
        let holds_one = |value: &Value| matches!(self.mask(&value.to_string()), Cow::Owned(_));
        if !self.is_empty()
            && made_from.any(holds_one)
            && !holds_one(value)
            && value.to_string().len() >= SHORTEST_LINE
        {
            self.add(value);
        }
    }

    pub fn mask<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if !self.texts.iter().any(|secret| text.contains(secret)) {
            return text.into();
        }
        String::from_utf8_lossy(&StreamMask::default().mask(self, text.as_bytes(), true))
            .into_owned()
            .into()
    }

    pub fn mask_value(&self, value: &mut Value) {
        match value {
            Value::Text(text) => *text = self.mask(text).into_owned(),
            Value::List(items) => items.iter_mut().for_each(|item| self.mask_value(item)),
            Value::Map(entries) => entries.values_mut().for_each(|item| self.mask_value(item)),
            _ => {}
        }
    }
}

/// Masks a stream in which a secret may be split between two reads.
#[derive(Debug, Default)]
pub(crate) struct StreamMask {
    /// An ending that may be the start of a secret.
    held: Vec<u8>,
}

impl StreamMask {
    pub fn mask(&mut self, secrets: &Secrets, bytes: &[u8], is_last: bool) -> Vec<u8> {
        let mut all = std::mem::take(&mut self.held);
        all.extend_from_slice(bytes);
        let mut masked = Vec::with_capacity(all.len());
        let mut rest = &all[..];
        while let Some((&first, after)) = rest.split_first() {
            let mut candidates = secrets
                .texts
                .iter()
                .map(String::as_bytes)
                .filter(|secret| secret.first() == Some(&first));
            match candidates
                .find(|secret| rest.starts_with(secret) || (!is_last && secret.starts_with(rest)))
            {
                Some(secret) if secret.len() > rest.len() => break,
                Some(secret) => {
                    masked.extend_from_slice(MASK.as_bytes());
                    rest = &rest[secret.len()..];
                }
                None => {
                    masked.push(first);
                    rest = after;
                }
            }
        }
        self.held = rest.to_vec();
        masked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_wherever_the_stream_is_cut() {
        let mut secrets = Secrets::default();
        secrets.add(&Value::List(vec!["hunter".into(), "hunter2é".into()]));
        let text = "a hunter2é, a hunter and a hunt".as_bytes();
        for cut in 0..=text.len() {
            let mut stream = StreamMask::default();
            let mut masked = stream.mask(&secrets, &text[..cut], false);
            masked.extend(stream.mask(&secrets, &text[cut..], true));
            assert_eq!(String::from_utf8_lossy(&masked), "a ***, a *** and a hunt");
        }
    }
}
