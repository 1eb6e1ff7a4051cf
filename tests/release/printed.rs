//! Keeps what the pinned programs print, and compares it with what their release printed.

use std::sync::Mutex;

/// Each printed line, after the path of the module that printed it.
pub static LINES: Mutex<Vec<(&str, String)>> = Mutex::new(Vec::new());

/// Shadows the standard macro in the modules that are declared after this one.
macro_rules! println {
    ($($arguments:tt)*) => {{
        let line = (module_path!(), format!($($arguments)*));
        crate::printed::LINES.lock().unwrap().push(line)
    }};
}

/// Requires that the module whose path ends in `program` has printed the words of `expected`. A
/// decimal number may be off by one in its last digit, and `*` stands for any word.
#[track_caller]
pub fn assert_printed(program: &str, expected: &str) {
    let lines = LINES.lock().unwrap().clone();
    let own = lines.into_iter().filter(|(module, _)| module.ends_with(program));
    let found = own.map(|(_, line)| line + "\n").collect::<String>();
    let [now, then] = [&found, expected].map(|text| {
        text.split([' ', '\n', '(', ')']).filter(|word| !word.is_empty()).collect::<Vec<_>>()
    });
    let agree = |(now, then): (&&str, &&str)| match (now.parse::<f64>(), then.parse::<f64>()) {
        (Ok(a), Ok(b)) if then.contains('.') => (a - b).abs() <= 1.01 * last_digit(then),
        _ => now == then || *then == "*",
    };
    assert!(now.len() == then.len() && now.iter().zip(&then).all(agree), "{program}:\n{found}");
}

/// The value of a unit in the last place of a decimal number, such as 1e-5 for `2.5e-4`.
fn last_digit(number: &str) -> f64 {
    let (digits, exponent) = number.split_once('e').unwrap_or((number, "0"));
    let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    10f64.powi(exponent.parse::<i32>().unwrap() - decimals as i32)
}
