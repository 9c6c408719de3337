//! Valid object names and label values from any text.

/// The longest label value. A Job's name becomes one on its pods.
const LONGEST: usize = 63;
const HASH_DIGITS: usize = 16;

/// The task's name as far as it can be kept, and a hash of `identity`.
pub(super) fn job_name(task: &str, identity: &[u8]) -> String {
    with_hash(&format!("runner-{}", task.to_ascii_lowercase()), identity)
}

/// `text` itself if it is a valid label value. Different texts get different values.
pub(super) fn label_value(text: &str) -> String {
    let valid = is_word(text, |c| c.is_ascii_alphanumeric(), "-_.");
    if valid { text.to_owned() } else { with_hash(text, text.as_bytes()) }
}

/// Whether `text` is an RFC 1123 label, as a namespace has to be.
pub(super) fn is_dns_label(text: &str) -> bool {
    is_word(text, |c| c.is_ascii_lowercase() || c.is_ascii_digit(), "-")
}

fn is_word(text: &str, anywhere: fn(char) -> bool, inside: &str) -> bool {
    text.len() <= LONGEST
        && text.starts_with(anywhere)
        && text.ends_with(anywhere)
        && text.chars().all(|c| anywhere(c) || inside.contains(c))
}

fn with_hash(text: &str, identity: &[u8]) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-");
    name.truncate(LONGEST - HASH_DIGITS - 1);
    if !name.is_empty() && !name.ends_with('-') {
        name.push('-');
    }
    name.extend(blake3::hash(identity).to_hex().chars().take(HASH_DIGITS));
    name
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn keeps_what_it_can_and_tells_similar_names_apart() {
        assert_eq!(label_value("Build_all.2"), "Build_all.2");
        assert!(job_name("Web: Build", b"1").starts_with("runner-web-build-"));
        assert_ne!(label_value("a:b"), label_value("a b"));
        assert_ne!(job_name("a", b"1"), job_name("a", b"2"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_task_name_gives_valid_names(task in "(.|[-_. aZ9]){0,120}") {
            prop_assert!(is_dns_label(&job_name(&task, b"run")));
            prop_assert!(is_word(&label_value(&task), |c| c.is_ascii_alphanumeric(), "-_."));
        }
    }
}
