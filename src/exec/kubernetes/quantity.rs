//! The syntax of `cpu=` and `memory=`.

const SUFFIXES: [&str; 16] =
    ["", "n", "u", "m", "k", "M", "G", "T", "P", "E", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];

/// Checks that `text` is a Kubernetes quantity that is not negative.
pub(crate) fn check_quantity(text: &str) -> Result<(), String> {
    let unsigned = text.strip_prefix('+').unwrap_or(text);
    let suffix = unsigned.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = unsigned.strip_suffix(suffix).unwrap_or_default();
    let is_exponent =
        suffix.strip_prefix(['e', 'E']).is_some_and(|power| power.parse::<i32>().is_ok());
    if number.parse::<f64>().is_ok() && (SUFFIXES.contains(&suffix) || is_exponent) {
        return Ok(());
    }
    Err(format!("`{text}` is not a Kubernetes quantity, such as 2, 0.5, 500m, 512Mi or 4G"))
}

#[cfg(test)]
mod tests {
    use super::check_quantity;

    #[test]
    fn follows_the_grammar_of_quantities() {
        for good in ["2", "0.5", ".5", "5.", "+1", "500m", "512Mi", "4G", "1E", "1e3", "1E-2"] {
            assert_eq!(check_quantity(good), Ok(()), "{good}");
        }
        for bad in ["", ".", "Mi", "-1", "1.2.3", "1 Gi", "4GB", "1K", "1mi", "1e", "1e1.5", "٣"] {
            assert!(check_quantity(bad).unwrap_err().contains(&format!("`{bad}`")), "{bad}");
        }
    }
}
