use super::*;

fn read(text: &str) -> Result<Vec<String>, DotenvError> {
    let entries =
        parse(text, &|name| (name == "OUTER").then(|| "real".to_owned()), &Default::default())?;
    Ok(entries.into_iter().map(|(name, value)| format!("{name}={value}")).collect())
}

#[test]
fn spaces_export_single_quotes_and_several_lines_are_all_read() {
    let text = "# note\nNAME=two words \nexport A=1\nPW='ab$cd'\n\nKEY=\"a\nb\" # why\nexport A";
    assert_eq!(read(text).unwrap(), ["NAME=two words", "A=1", "PW=ab$cd", "KEY=a\nb"]);
}

#[test]
fn a_comment_needs_a_blank_before_it() {
    assert_eq!(read("A=x#y\nB = x #y\nC= #y\nD=#f").unwrap(), ["A=x#y", "B=x", "C=", "D=#f"]);
}

#[test]
fn escapes_work_in_double_quotes() {
    assert_eq!(read(r#"A="1\n\"\$x\\\d""#).unwrap(), ["A=1\n\"$x\\\\d"]);
    assert_eq!(read(r"A=C:\new\$x $5").unwrap(), [r"A=C:\new$x $5"]);
}

#[test]
fn the_outer_environment_wins_in_references() {
    let text = "OUTER=file\nE=\nA=0\nA=$OUTER/${A}\nB=\"${E:-${NO:-x y}}${E-z}$NO\"";
    assert_eq!(read(text).unwrap(), ["OUTER=file", "E=", "A=real/0", "B=x y"]);
}

#[test]
fn a_bad_line_is_an_error_at_its_place() {
    for (text, place) in [
        ("A=1\noops here\nB=2", "oops here"),
        ("A='open\nB=2", "'"),
        ("A=\"x\" y", "y"),
        ("A=${B\nC=}", "${B"),
        ("A=a\0", "\0"),
        ("=1", "=1"),
    ] {
        assert_eq!(&text[read(text).unwrap_err().range], place);
    }
}

#[test]
fn expansion_is_bounded() {
    let doubling = format!("A=xx\n{}", "A=$A$A\n".repeat(64));
    assert!(read(&doubling).unwrap_err().message.contains("16 MiB"));
    let deep = format!("A={}", "${B:-".repeat(100_000));
    assert!(read(&deep).unwrap_err().message.contains("64"));
}
