//! The result of one test.

use std::fmt;

use serde::Serialize;

use super::Plot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Pass,
    Fail,
    NotRun,
    /// An indicator for which the standard sets no limit.
    Measured,
}

impl Verdict {
    pub fn label(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "FAIL",
            Self::NotRun => "not run",
            Self::Measured => "",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "bound", content = "limit", rename_all = "snake_case")]
pub enum Limit {
    AtMost(f32),
    AtLeast(f32),
}

impl Limit {
    /// How far `value` is on the good side. A value that is not a number is as bad as can be.
    pub fn margin(self, value: f32) -> f32 {
        match self {
            _ if value.is_nan() => f32::NEG_INFINITY,
            Self::AtMost(limit) => limit - value,
            Self::AtLeast(limit) => value - limit,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Measurement {
    pub value: f32,
    #[serde(flatten)]
    pub limit: Option<Limit>,
    pub unit: &'static str,
}

impl fmt::Display for Measurement {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // Adding zero turns -0 into 0.
        let short = |value: f32| (value * 100.0).round() / 100.0 + 0.0;
        if self.value.is_nan() {
            out.write_str("no reading")?;
        } else {
            write!(out, "{} {}", short(self.value), self.unit)?;
        }
        match self.limit {
            Some(Limit::AtMost(limit)) => write!(out, " (at most {})", short(limit)),
            Some(Limit::AtLeast(limit)) => write!(out, " (at least {})", short(limit)),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// The standard's own number for the test.
    pub test: String,
    /// What was measured.
    pub name: String,
    pub verdict: Verdict,
    #[serde(flatten)]
    pub measurement: Option<Measurement>,
    /// Why the test was not run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The conditions of the measurement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip)]
    pub plot: Option<Plot>,
}

impl Outcome {
    /// Passes if `value` keeps to `limit`.
    pub fn measured(test: &str, name: &str, value: f32, limit: Limit, unit: &'static str) -> Self {
        Self {
            verdict: if limit.margin(value) >= 0.0 { Verdict::Pass } else { Verdict::Fail },
            measurement: Some(Measurement { value, limit: Some(limit), unit }),
            ..Self::named(test, name)
        }
    }

    /// A figure without a limit. If it is not a number, `otherwise` says why there is none.
    pub fn figure(test: &str, name: &str, value: f32, unit: &'static str, otherwise: &str) -> Self {
        if value.is_nan() {
            return Self::not_run(test, name, otherwise);
        }
        let measurement = Some(Measurement { value, limit: None, unit });
        Self { verdict: Verdict::Measured, measurement, ..Self::named(test, name) }
    }

    /// How far the value is on the good side of its limit.
    pub fn margin(&self) -> f32 {
        let margin = |measured: &Measurement| Some(measured.limit?.margin(measured.value));
        self.measurement.as_ref().and_then(margin).unwrap_or(f32::INFINITY)
    }

    pub fn not_run(test: &str, name: &str, reason: &str) -> Self {
        Self { reason: Some(reason.to_owned()), ..Self::named(test, name) }
    }

    fn named(test: &str, name: &str) -> Self {
        Self {
            test: test.to_owned(),
            name: name.to_owned(),
            verdict: Verdict::NotRun,
            measurement: None,
            reason: None,
            detail: None,
            plot: None,
        }
    }

    pub fn with_detail(self, detail: String) -> Self {
        Self { detail: Some(detail), ..self }
    }

    pub fn with_plot(self, plot: Plot) -> Self {
        Self { plot: Some(plot), ..self }
    }

    /// Adds what makes sense only beside a value.
    pub fn if_measured(self, add: impl FnOnce(Self) -> Self) -> Self {
        if self.measurement.is_some() { add(self) } else { self }
    }

    /// The value with its limit, or the reason.
    pub fn finding(&self) -> String {
        let measurement = self.measurement.as_ref().map(Measurement::to_string);
        measurement.or_else(|| self.reason.clone()).unwrap_or_default()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:8}{:9} {}: {}", self.verdict.label(), self.test, self.name, self.finding())?;
        self.detail.iter().try_for_each(|detail| write!(out, "; {detail}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_holds_the_value_and_limit_or_the_reason() {
        let json = |outcome| serde_json::to_string(&outcome).unwrap();
        assert_eq!(
            json(Outcome::measured("1", "echo", -50.0, Limit::AtMost(-55.0), "dBm0")),
            r#"{"test":"1","name":"echo","verdict":"fail","value":-50.0,"bound":"at_most","limit":-55.0,"unit":"dBm0"}"#
        );
        assert_eq!(
            json(Outcome::not_run("11", "tandem", "undefined")),
            r#"{"test":"11","name":"tandem","verdict":"not_run","reason":"undefined"}"#
        );
    }

    #[test]
    fn a_value_that_is_not_a_number_fails() {
        let outcome = Outcome::measured("1", "echo", f32::NAN, Limit::AtLeast(0.0), "dB");
        assert_eq!(outcome.verdict, Verdict::Fail);
    }
}
