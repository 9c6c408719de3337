//! `--man`: the manual pages, made from clap's options and the pages in `docs/`.

use clap::CommandFactory;

use super::roff;
use crate::cli::options::{ManPage, Parsed, USAGE};
use crate::cli::{Failure, Outcome, screen};

pub(in crate::cli) fn man(page: Option<ManPage>) -> Outcome {
    screen::print(&match page.unwrap_or(ManPage::Runner) {
        ManPage::Runner => program().map_err(Failure::other)?,
        ManPage::TaskFile => {
            let body = roff::from_markdown(include_str!("../../../docs/task-file.md"));
            let head = head("runner.kdl", 5, "the task file of runner");
            format!("{head}.SH DESCRIPTION\n{body}.SH \"SEE ALSO\"\n.BR runner (1)\n")
        }
    })
}

fn head(name: &str, section: u8, purpose: &str) -> String {
    let (title, version) = (name.to_uppercase(), env!("CARGO_PKG_VERSION"));
    format!(".TH {title} {section} \"\" \"runner {version}\"\n.SH NAME\n{name} \\- {purpose}\n")
}

fn program() -> std::io::Result<String> {
    let mut options = Vec::new();
    clap_mangen::Man::new(Parsed::command()).render_options_section(&mut options)?;
    // clap's headings become the subsections of OPTIONS.
    let options = String::from_utf8_lossy(&options).replace("\n.SH ", "\n.SS ");
    let options = options.replacen(".SS OPTIONS", ".SH OPTIONS", 1);
    // The page's own table of options only repeats them.
    let page = include_str!("../../../docs/command-line.md");
    let sections = page.split("\n## ").skip(1).filter(|section| !section.starts_with("Options\n"));
    let body: String = sections.map(|text| roff::from_markdown(&format!("## {text}"))).collect();
    let head = head("runner", 1, "run the tasks in runner.kdl");
    let synopsis = roff::from_markdown(USAGE);
    Ok(format!(
        "{head}.SH SYNOPSIS\n{synopsis}{options}{body}.SH \"SEE ALSO\"\n.BR runner.kdl (5)\n"
    ))
}
