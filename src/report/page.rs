//! Assembles a self-contained page from the scripts and styles in the binary.

macro_rules! web {
    ($($name:literal),*) => { &[$(include_str!(concat!("../web/", $name))),*] };
}

/// Forbids every request but those that the live page makes to its own server.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'";

#[derive(Debug, Clone, Copy)]
pub(crate) enum Page {
    Report,
    Sweep,
    Live,
}

/// `text` as the content of an element or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Page {
    /// The page's modules, each after those that it imports.
    fn modules(self) -> impl Iterator<Item = &'static str> {
        let shared: &[&str] = web!["dom.js", "colour.js", "axes.js", "charts.js"];
        let own: &[&str] = match self {
            Page::Report => {
                web![
                    "lattice.js",
                    "figures.js",
                    "layout.js",
                    "messages.js",
                    "network.js",
                    "surface.js",
                    "report.js"
                ]
            }
            Page::Sweep => web!["sweep.js"],
            Page::Live => web![
                "lattice.js",
                "figures.js",
                "layout.js",
                "messages.js",
                "network.js",
                "panel.js",
                "live.js"
            ],
        };
        shared.iter().chain(own).copied()
    }

    /// A page opened from disk cannot import modules, so they are joined into one. Each import
    /// must be on one line, and names at the top level must differ between modules.
    fn script(self) -> String {
        let lines = self.modules().flat_map(str::lines).filter(|line| !line.starts_with("import "));
        lines
            .map(|line| line.strip_prefix("export ").unwrap_or(line))
            .collect::<Vec<_>>()
            .join("\n")
    }

    pub fn render(self, title: &str, body: &str, data: &impl serde::Serialize) -> String {
        let (title, style, script) =
            (escape(title), include_str!("../web/style.css"), self.script());
        let own_style =
            if matches!(self, Page::Live) { include_str!("../web/live.css") } else { "" };
        let data = serde_json::to_string(data).unwrap_or_default().replace('<', "\\u003c");
        format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
<title>opinet: {title}</title>
<style>{style}{own_style}</style>
</head>
<body>
{body}
<noscript>The figures need JavaScript.</noscript>
<script type="application/json" id="data">{data}</script>
<script type="module">{script}</script>
</body>
</html>
"#
        )
    }
}
