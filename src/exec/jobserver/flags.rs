//! Reading and writing MAKEFLAGS.

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Address {
    Fifo(String),
    Pipe(i32, i32),
}

/// The jobserver that `makeflags` names. Of several, the last one counts.
pub(super) fn address(makeflags: &str) -> Option<Address> {
    let value = words(makeflags).take_while(|word| *word != "--").filter_map(address_in).last()?;
    if let Some(path) = value.strip_prefix("fifo:") {
        return Some(Address::Fifo(path.replace("\\ ", " ")));
    }
    let (reader, writer) = value.split_once(',')?;
    // Negative numbers say that the jobserver is withheld, and the first three are never one.
    let descriptor = |text: &str| text.parse().ok().filter(|&number| number > 2);
    Some(Address::Pipe(descriptor(reader)?, descriptor(writer)?))
}

/// `makeflags` with its job options replaced by those of our jobserver.
pub(super) fn serving(makeflags: &str, slots: usize, (reader, writer): (i32, i32)) -> String {
    let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut words = words(makeflags).peekable();
    let mut kept = Vec::new();
    while let Some(word) = words.next_if(|word| *word != "--") {
        if matches!(word, "-j" | "--jobs") {
            words.next_if(|count| is_number(count));
        } else if !word.starts_with("-j") && !word.starts_with("--jobs") {
            kept.push(word);
        }
    }
    // make before 4.2 knows only `--jobserver-fds`, and passes over options that it does not know.
    let ours =
        format!("-j{slots} --jobserver-fds={reader},{writer} --jobserver-auth={reader},{writer}");
    let variables: Vec<&str> = words.collect();
    [kept, vec![&ours], variables].concat().join(" ")
}

fn address_in(word: &str) -> Option<&str> {
    word.strip_prefix("--jobserver-auth=").or_else(|| word.strip_prefix("--jobserver-fds="))
}

/// Splits at the spaces that no backslash protects.
fn words(makeflags: &str) -> impl Iterator<Item = &str> {
    let mut escaped = false;
    let is_gap = move |character| {
        let gap = character == ' ' && !escaped;
        escaped = character == '\\' && !escaped;
        gap
    };
    makeflags.split(is_gap).filter(|word| !word.is_empty())
}
