//! Runs a translated template in minijinja.
//!
//! A value never passes through minijinja's output. The `HOLE` filter sets it aside and leaves a
//! NUL, which no source holds, so whatever else is in the output is the author's own text.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, OnceLock};

use minijinja::syntax::SyntaxConfig;
use minijinja::value::{Object, Value as Jinja};
use minijinja::{AutoEscape, Environment, Error, ErrorKind, State, UndefinedBehavior};

use super::convert::{self, Reader};
use super::error::{Fault, RenderError, TemplateError};
use super::filters::{self, Raw};
use super::program::Program;
use super::{MAX_BYTES, Piece, Template, Value};

pub(super) const EXPRESSION: (&str, &str) = ("\0{", "}}");
pub(super) const TAG: (&str, &str) = ("\0%", "%}");
const COMMENT: (&str, &str) = ("\0#", "#}");

pub(super) const HOLE: &str = "_hole";
/// Refuses a value that is too large or too deep to be kept in a variable.
pub(super) const BOUNDED: &str = "_bounded";
/// Like `BOUNDED`, and copies the value, so that no namespace comes to hold itself.
pub(super) const COPIED: &str = "_copied";

/// One unit is a step, or 64 bytes built.
const FUEL: u64 = if cfg!(fuzzing) { 10_000 } else { 1_000_000 };

static ENVIRONMENT: LazyLock<Result<Environment<'static>, Error>> = LazyLock::new(|| {
    let mut environment = Environment::new();
    environment.set_syntax(
        SyntaxConfig::builder()
            .variable_delimiters(EXPRESSION.0, EXPRESSION.1)
            .block_delimiters(TAG.0, TAG.1)
            .comment_delimiters(COMMENT.0, COMMENT.1)
            .keep_trailing_newline(true)
            .trim_blocks(false)
            .lstrip_blocks(false)
            .build()?,
    );
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    environment.set_debug(false);
    environment.set_fuel(Some(FUEL));
    environment.set_formatter(|out, state, value| {
        if value.downcast_object_ref::<Marker>().is_some() {
            return Ok(out.write_str("\0")?);
        }
        let text = if value.is_undefined() { Value::None } else { convert::read(state, value)? };
        match text.to_string() {
            text if text.contains('\0') => Err(convert::error(Fault::Nul)),
            text => Ok(out.write_str(&text)?),
        }
    });
    environment.add_filter(HOLE, hole);
    environment.add_filter(BOUNDED, |state: &mut State, value: Jinja| {
        Reader::lenient(state).read(&value).map(|_| value)
    });
    environment.add_filter(COPIED, |state: &mut State, value: Jinja| {
        Reader::lenient(state).read(&value).map(|value| convert::to_jinja(&value))
    });
    filters::add_to(&mut environment);
    Ok(environment)
});

/// The values that one rendering has set aside, in order.
#[derive(Default)]
struct Holes {
    filled: Vec<Hole>,
    size: usize,
}

struct Hole {
    /// An index into `Program::places`.
    place: usize,
    value: Value,
    is_code: bool,
}

/// The only value that may write a NUL to the output.
#[derive(Debug)]
struct Marker;

impl Object for Marker {}

fn hole(state: &mut State, value: Jinja, place: usize) -> Result<Jinja, Error> {
    let (read, is_code) = (convert::read(state, &value)?, Raw::is_all_of(&value));
    let holes = state.get_or_insert_extension_with(Holes::default);
    holes.size += read.size();
    if holes.size > MAX_BYTES {
        return Err(convert::error(Fault::TooLarge));
    }
    holes.filled.push(Hole { place, value: read, is_code });
    Ok(Jinja::from_object(Marker))
}

/// The template's free variables. Reaching one without a value stops the rendering.
#[derive(Debug)]
struct Variables {
    values: BTreeMap<String, Option<Jinja>>,
    missing: OnceLock<String>,
}

impl Object for Variables {
    fn get_value(self: &Arc<Self>, key: &Jinja) -> Option<Jinja> {
        let (name, value) = self.values.get_key_value(key.as_str()?)?;
        Some(value.clone().unwrap_or_else(|| {
            self.missing.get_or_init(|| name.clone());
            Jinja::from(Error::from(ErrorKind::UndefinedError))
        }))
    }
}

fn parse(program: &Program) -> Result<minijinja::Template<'_, '_>, Error> {
    match &*ENVIRONMENT {
        Ok(environment) => environment.template_from_str(&program.text),
        Err(error) => Err(Error::new(error.kind(), error.to_string())),
    }
}

pub(super) fn check_syntax(program: &Program, source: &str) -> Result<(), TemplateError> {
    parse(program).map(drop).map_err(|error| locate(&error, program, source))
}

pub(super) fn run(
    program: &Program,
    template: &Template,
    known: &BTreeMap<String, Value>,
) -> Result<Vec<Piece<'static>>, RenderError> {
    let value_of = |name: &String| (name.clone(), known.get(name).map(convert::to_jinja));
    let values = template.names.iter().map(|(name, _)| value_of(name)).collect();
    let variables = Arc::new(Variables { values, missing: OnceLock::new() });
    let outcome = parse(program)
        .and_then(|parsed| parsed.render_captured(Jinja::from_dyn_object(variables.clone())));
    if let Some(name) = variables.missing.get() {
        return Err(RenderError::Missing(name.clone()));
    }
    let mut rendered = outcome.map_err(|error| locate(&error, program, &template.source))?;
    let holes = rendered.with_state_mut(|state| state.get_extension_mut().map(std::mem::take));
    let Holes { filled, .. } = holes.unwrap_or_default();

    let mut filled = filled.into_iter();
    let mut pieces = Vec::new();
    for code in rendered.output().split('\0') {
        if !code.is_empty() {
            pieces.push(Piece::Code(code.to_owned().into()));
        }
        let Some(Hole { place, value, is_code }) = filled.next() else { break };
        pieces.push(if is_code {
            Piece::Code(value.to_string().into())
        } else {
            let range = program.places.get(place).map(|(_, part)| part.range.clone());
            Piece::Data(Cow::Owned(value), range.unwrap_or_default())
        });
    }
    Ok(pieces)
}

/// Puts minijinja's error at the expression or tag that it came from.
fn locate(error: &Error, program: &Program, source: &str) -> TemplateError {
    let offset = error.range().map_or(usize::MAX, |range| range.start);
    let place = program.places.iter().rfind(|(start, _)| *start <= offset);
    let whole = 0..source.len();
    let (range, inner) = place.map_or((&whole, &whole), |(_, part)| (&part.range, &part.inner));
    let own = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<Fault>());
    let fault = match (error.kind(), error.detail()) {
        _ if let Some(fault) = own => fault.clone(),
        (ErrorKind::OutOfFuel, _) => Fault::OutOfFuel,
        (ErrorKind::UndefinedError, _) => Fault::Undefined(source[inner.clone()].to_owned()),
        // The parenthesis is the one that the translation put around the expression.
        (ErrorKind::SyntaxError, Some(detail)) => {
            let detail = detail.replace("unexpected `)`", "unexpected end of expression");
            Fault::Jinja(format!("syntax error: {}", detail.trim_end_matches(", expected `)`")))
        }
        (kind, Some(detail)) => Fault::Jinja(format!("{kind}: {detail}")),
        (kind, None) => Fault::Jinja(kind.to_string()),
    };
    fault.at(range.clone())
}
