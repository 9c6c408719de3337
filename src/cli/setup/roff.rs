//! The Markdown that the reference pages use, as roff.

/// Takes headings, paragraphs, lists, fenced code and tables, whose rows become tagged paragraphs.
pub(super) fn from_markdown(page: &str) -> String {
    let mut roff = Vec::new();
    let mut lines = page.lines().peekable();
    while let Some(line) = lines.next() {
        if line.starts_with("```") {
            let code = lines.by_ref().take_while(|line| !line.starts_with("```"));
            let code: String = code.map(|line| format!("\\&{}\n", escape(line))).collect();
            roff.push(format!(".IP \"\" 4\n.EX\n{code}.EE"));
        } else if let Some(title) = line.strip_prefix("## ") {
            roff.push(format!(".SH \"{}\"", escape(&title.to_uppercase())));
        } else if line.starts_with('|') {
            // This line holds the columns' titles, and the next the rule under them.
            lines.next();
            while let Some(row) = lines.next_if(|line| line.starts_with('|')) {
                let cells = row.trim_matches('|').trim().split(" | ");
                let cells: Vec<_> = cells.map(|cell| inline(&cell.replace("\\|", "|"))).collect();
                roff.push(format!(".TP\n{}", cells.join("\n")));
            }
        } else if !line.is_empty() && !line.starts_with("# ") {
            let marker = line.split(' ').next().filter(|first| {
                *first == "-" || first.strip_suffix('.').is_some_and(|n| n.parse::<u8>().is_ok())
            });
            let mut text = line[marker.map_or(0, str::len)..].trim().to_owned();
            let goes_on = |next: &&str| match marker {
                Some(_) => next.starts_with(' '),
                None => !next.is_empty(),
            };
            while let Some(next) = lines.next_if(goes_on) {
                text = format!("{text} {}", next.trim());
            }
            roff.push(match marker {
                Some("-") => format!(".IP \\(bu 3\n{}", inline(&text)),
                Some(number) => format!(".IP {number} 3\n{}", inline(&text)),
                None => format!(".PP\n{}", inline(&text)),
            });
        }
    }
    roff.join("\n") + "\n"
}

/// Code and strong text become bold, and a link becomes its text and target.
fn inline(text: &str) -> String {
    let bold_every_other = |parts: &mut dyn Iterator<Item = String>| -> String {
        let bold = |(index, part)| if index % 2 == 1 { format!("\\fB{part}\\fR") } else { part };
        parts.enumerate().map(bold).collect()
    };
    let mut parts = text.split('`').enumerate().map(|(index, part)| match index % 2 {
        1 => escape(part),
        _ => bold_every_other(&mut without_links(part).split("**").map(escape)),
    });
    format!("\\&{}", bold_every_other(&mut parts))
}

fn without_links(text: &str) -> String {
    let Some((before, after)) = text.split_once("](") else { return text.to_owned() };
    let (start, label) = before.rsplit_once('[').unwrap_or(("", before));
    format!("{start}{label} (docs/{}", without_links(after))
}

fn escape(text: &str) -> String {
    let letter = |letter: char| match letter {
        '\\' => "\\e".to_owned(),
        '-' => "\\-".to_owned(),
        '\'' => "\\(aq".to_owned(),
        _ if letter.is_ascii() => letter.to_string(),
        _ => format!("\\[u{:04X}]", letter as u32),
    };
    text.chars().map(letter).collect()
}
