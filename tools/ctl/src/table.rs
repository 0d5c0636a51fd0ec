//! Tables of aligned text.

use std::io::{self, Write};

/// Leaves out columns that are empty throughout, and the whole table if it has no rows.
pub fn table(out: &mut impl Write, heading: &[&str], rows: Vec<Vec<String>>) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let width_of = |column: usize| {
        let widest = rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        (widest > 0).then(|| (column, widest.max(heading[column].len())))
    };
    let widths: Vec<_> = (0..heading.len()).filter_map(width_of).collect();
    let heading = heading.iter().map(|&title| title.into()).collect();
    writeln!(out)?;
    for row in std::iter::once(&heading).chain(&rows) {
        let line: String =
            widths.iter().map(|&(column, width)| format!("{:width$}  ", row[column])).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}
