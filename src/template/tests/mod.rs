mod language;
mod shells;

use super::*;

type Known = BTreeMap<String, Value>;

fn list(items: &[&str]) -> Value {
    Value::List(items.iter().copied().map(Value::from).collect())
}

fn known() -> Known {
    let env = Value::Map([("HOME".to_owned(), "/home/a b".into())].into());
    let entries = [
        ("name", "app".into()),
        ("spaced", "a b".into()),
        ("evil", "$(no); << name >>".into()),
        ("n", Value::Int(3)),
        ("yes", Value::Bool(true)),
        ("version", Value::Float("3.10".into())),
        ("files", list(&["src/a.c", "b c.tar.gz"])),
        ("empty", list(&[])),
        ("env", env),
    ];
    entries.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

fn try_render(source: &str, dialect: Dialect, known: &Known) -> Result<String, TemplateError> {
    let template = Template::compile(source, dialect).map_err(|errors| errors[0].clone())?;
    template.render(known).map_err(|error| match error {
        RenderError::Failed(error) => error,
        RenderError::Missing(name) => panic!("{name} is missing in {source}"),
    })
}

#[track_caller]
fn assert_renders(dialect: Dialect, cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(try_render(source, dialect, &known()).as_deref(), Ok(*expected), "{source}");
    }
}

#[track_caller]
fn assert_refused(dialect: Dialect, cases: &[(&str, &str)]) {
    for (source, words) in cases {
        let shown: String = source.chars().take(100).collect();
        let Err(error) = try_render(source, dialect, &known()) else { panic!("accepted {shown}") };
        let text = format!("{} {}", error.message, error.help.unwrap_or_default());
        assert!(text.contains(words), "{shown}: {text}");
        assert!(source.get(error.range).is_some_and(|place| !place.is_empty()), "{shown}");
    }
}
