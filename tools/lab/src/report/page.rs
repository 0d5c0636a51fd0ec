//! The self-contained HTML page of a run.

use std::fmt::Write;

use super::Outcome;

const STYLE: &str = "\
body{font:15px/1.45 system-ui,sans-serif;max-width:62em;margin:2em auto;padding:0 1em;color:#1b1b1b}\
table{border-collapse:collapse;width:100%}\
td,th{text-align:left;vertical-align:top;padding:.35em .6em;border-bottom:1px solid #ddd}\
small{color:#555}figure{margin:2em 0}svg{max-width:100%;height:auto}\
.Pass{color:#176b2c}.Fail{color:#c83220;font-weight:bold}.NotRun,.Measured{color:#666;white-space:nowrap}";

pub fn render(title: &str, summary: &str, outcomes: &[Outcome]) -> anyhow::Result<String> {
    let title = escaped(title);
    let (mut rows, mut figures) = (String::new(), String::new());
    for (index, outcome) in outcomes.iter().enumerate() {
        let (test, mut name) = (escaped(&outcome.test), escaped(&outcome.name));
        if let Some(plot) = &outcome.plot {
            let svg = plot.to_svg()?;
            let caption = format!("<figcaption><b>{test}</b> {name}</figcaption>");
            writeln!(figures, "<figure id=\"plot{index}\">{caption}{svg}</figure>")?;
            name = format!("<a href=\"#plot{index}\">{name}</a>");
        }
        writeln!(
            rows,
            "<tr><td>{test}<td>{name}<br><small>{}</small><td>{}<td class=\"{:?}\">{}",
            escaped(outcome.detail.as_deref().unwrap_or_default()),
            escaped(&outcome.finding()),
            outcome.verdict,
            outcome.verdict.label()
        )?;
    }
    if !figures.is_empty() {
        figures.insert_str(0, "<h2>Plots</h2><p>Blue is measured; red is the limit.</p>\n");
    }
    Ok(format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width\"><title>{title}</title>\
         <style>{STYLE}</style>\n<h1>{title}</h1><p>{summary}</p>\n\
         <table><tr><th>Test<th>Measured<th>Result<th>Verdict\n{rows}</table>\n{figures}</html>\n"
    ))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_name_stays_text() {
        let outcome = Outcome::not_run("<b>", "<script>", "<i>").with_detail("<img>".into());
        let page = render("<u>", "", &[outcome]).unwrap();
        assert!(["<b>", "<script>", "<i>", "<img>", "<u>"].iter().all(|tag| !page.contains(tag)));
        assert!(page.contains("&lt;script&gt;"));
    }
}
