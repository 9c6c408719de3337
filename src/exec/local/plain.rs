//! Recognises the scripts for which `sh` would do nothing but start one program.

/// The keywords and builtins of dash, bash and BusyBox ash, any of which may be `sh`.
const SHELL_WORDS: &str = ". : alias bg bind break builtin caller case cd chdir command compgen \
    complete compopt continue coproc declare dirs disown do done echo elif else enable esac eval \
    exec exit export false fc fg fi for function getopts hash help history if in jobs kill let \
    local logout mapfile popd printf pushd pwd read readarray readonly return select set shift \
    shopt source suspend test then time times trap true type typeset ulimit umask unalias unset \
    until wait while";

/// The program and arguments of `script`, if it holds only plain or simply quoted words.
pub(super) fn words(script: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut quote = None;
    for character in script.trim_matches([' ', '\t', '\n']).chars() {
        match (quote, character) {
            (Some(open), _) if open == character => quote = None,
            (Some('"'), '$' | '`' | '\\') => return None,
            (Some(_), _) => word.get_or_insert_default().push(character),
            (None, '\'' | '"') => {
                quote = Some(character);
                word.get_or_insert_default();
            }
            (None, ' ' | '\t') => words.extend(word.take()),
            (None, _) if character.is_alphanumeric() || "_-+=./,:@%".contains(character) => {
                word.get_or_insert_default().push(character);
            }
            (None, _) => return None,
        }
    }
    words.extend(word);
    let program = words.first()?;
    let for_the_shell = program.is_empty()
        || program.contains(['=', '%'])
        || program.starts_with(['-', '+'])
        // As the leader of a group it would fork, and not wait.
        || program.ends_with("setsid")
        || (!program.contains('/') && SHELL_WORDS.split(' ').any(|known| known == program));
    (quote.is_none() && !for_the_shell).then_some(words)
}

/// Whether `sh` hands on a variable of this name untouched, and is not steered by it. It drops
/// names that are no identifiers, which is also how bash's exported functions travel.
pub(super) fn passes_through_shell(name: &[u8]) -> bool {
    name.first().is_some_and(|first| !first.is_ascii_digit())
        && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !matches!(name, b"IFS" | b"OPTIND" | b"PPID" | b"LINENO" | b"SHELLOPTS" | b"BASHOPTS")
}
