//! The examples in the manual.

use std::fs;

use crate::support::{Project, in_repository};

#[test]
fn every_kdl_block_in_the_readme_and_docs_loads() {
    let docs = fs::read_dir(in_repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.chain([in_repository("README.md")]);
    let mut blocks = 0;
    for page in pages.filter(|page| page.is_file() && page.extension().is_some_and(|it| it == "md"))
    {
        for block in fs::read_to_string(&page).unwrap().split("```kdl\n").skip(1) {
            let kdl = block.split("```").next().unwrap();
            let output = Project::new(kdl).run(&["--check"]);
            assert_eq!(output.code, 0, "in {}\n{output}", page.display());
            blocks += 1;
        }
    }
    assert!(blocks > 1);
}
