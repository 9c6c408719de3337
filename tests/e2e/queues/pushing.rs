//! What goes into a queue, and what is refused.

use super::{ECHO, counts, listing, numbers, with_items};
use crate::support::Project;

#[test]
fn items_come_out_by_priority_then_age() {
    let project = with_items(ECHO, "a\nb\n");
    project.run(&["--push", "q", "last", "--priority", "-1"]).succeeds();
    project.run(&["--push", "q", "first", "--priority", "5"]).succeeds();
    project.run(&["--drain", "q"]).prints("[first]\n[a]\n[b]\n[last]\n");
}

#[test]
fn an_item_is_json_or_else_text_and_never_code() {
    let kdl = r#"queue q worker=w; task w "printf '[%s]\\n' << item.name | default(item) >>""#;
    let items = "{\"name\": \"a b\"}\n$(touch x); '\n<< task >>\n3.10\n\"quoted\"\n";
    let project = with_items(kdl, items);
    project
        .run(&["--drain", "q"])
        .prints("[a b]\n[$(touch x); ']\n[<< task >>]\n[3.10]\n[quoted]\n");
}

#[test]
fn lines_are_read_however_they_were_saved() {
    let text = "größe\r\n\r\n{\"a\": 1}\r\nlast";
    let marked = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
    let forms: [Vec<u8>; 4] = [
        text.into(),
        format!("\u{feff}{text}").into(),
        marked().flat_map(u16::to_le_bytes).collect(),
        marked().flat_map(u16::to_be_bytes).collect(),
    ];
    for bytes in forms {
        let project = Project::new(ECHO).file("items", bytes);
        project.sh("runner --push q - < items").succeeds();
        let listing = listing(&project, "q");
        let texts: Vec<_> =
            listing["items"].as_array().unwrap().iter().map(|it| &it["text"]).collect();
        assert_eq!(texts, ["größe", "{\"a\": 1}", "last"]);
        assert_eq!(listing["items"][1]["item"]["a"], 1);
    }
}

#[test]
fn a_bad_line_is_named_and_nothing_of_that_push_is_kept() {
    let project = with_items(ECHO, "kept\n");
    let oversized = format!("a\n\n{}\n", "x".repeat((1 << 20) + 1));
    for (bytes, cause) in
        [(oversized.as_bytes(), "item 3 has 1048577 bytes"), (b"a\ncaf\xe9", "line 2")]
    {
        project.write("items", bytes);
        let refused = project.sh("runner --push q - < items").exits(1);
        refused.stderr_has(cause).stderr_has("nothing was pushed");
    }
    project.run(&["--push", "q", ""]).exits(2).stderr_has("empty");
    project.run(&["--drain", "q"]).prints("[kept]\n");
}

/// A limit on the size of files stands in for the disk, which a test cannot fill.
#[test]
fn a_write_that_finds_no_room_loses_nothing_accepted() {
    let project = with_items(ECHO, "kept\n").file("many", numbers(50_000));
    let refused = project.sh("trap '' XFSZ; ulimit -f 200; runner --push q - < many").exits(1);
    refused.stderr_has("queues.sqlite").stderr_has("items accepted before are safe");
    project.run(&["--drain", "q"]).prints("[kept]\n");
}

#[test]
fn an_unknown_queue_is_an_error_with_a_suggestion() {
    let project = Project::new("queue thumbs");
    for args in [
        &["--push", "thumb", "x"][..],
        &["--drain", "thumb"],
        &["--queue", "thumb"],
        &["--requeue", "thumb"],
    ] {
        project.run(args).exits(2).stderr_has("`thumbs`");
    }
    project.run(&["--drain", "thumbs"]).exits(2).stderr_has("has no worker");
}

#[test]
fn only_a_push_creates_the_database() {
    let project = Project::new(ECHO);
    project.run(&["--drain", "q"]).prints("").stderr_is("✓ q: nothing to do\n");
    project.run(&["--requeue", "q"]).succeeds();
    assert_eq!(counts(&project, "q"), [0; 4]);
    assert!(!project.exists(".runner/queues.sqlite"));
}

#[test]
fn a_long_queue_is_listed_in_part_and_as_json_in_full() {
    let project = with_items(ECHO, &numbers(10_000));
    project.run(&["--queue", "q"]).stdout_has("q: 10000 ready").stdout_has("and 9980 more");
    assert_eq!(listing(&project, "q")["items"].as_array().unwrap().len(), 10_000);
}

#[test]
fn a_push_succeeds_whatever_becomes_of_its_handler() {
    let kdl = format!(r#"{ECHO}; task t {{ on "queue_push:q"; run "echo heard; exit 1" }}"#);
    let project = Project::new(&kdl);
    project.sh("seq 3 | runner --push q -").prints("heard\n");
    assert_eq!(counts(&project, "q"), [3, 0, 0, 0]);
}
