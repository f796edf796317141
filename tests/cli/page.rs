//! The page that `--html` writes.

use std::process::Command;

use crate::support::{Sandbox, clustered_trace};

const MARKUP: &str = "<img/src=x><script>1</script>&amp";

/// Writes `page.html` for a workload whose name and keys look like markup.
fn write_page(sandbox: &Sandbox) -> String {
    sandbox.write("t.txt", clustered_trace().replace('k', MARKUP));
    let script = format!(
        r#"Workload(name: "{MARKUP}{MARKUP}", store: (page_records: 8), steps: [
            Load(records: Trace("t.txt"), order: Sorted), Replay(settle_every: 8)])"#
    );
    sandbox.pipe("run - --html page.html", script).text();
    std::fs::read_to_string(sandbox.path("page.html")).unwrap()
}

#[test]
fn the_matrix_shows_scattered_records_coming_together() {
    let page = write_page(&Sandbox::new());
    assert!(!page.contains("<img") && !page.contains("<script") && !page.contains("http:"));
    let marks = |title: &str| {
        let figure = page.split_once(title).unwrap().1.split_once("</svg>").unwrap().0;
        figure.matches("v1h").count()
    };
    let (before, after) = (marks("adaptive, before"), marks("adaptive, after"));
    assert!(before > 5 * after && after >= 60, "{before} marks became {after}");
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_fits_it_on_a_phone_in_both_colour_schemes() {
    let sandbox = Sandbox::new();
    write_page(&sandbox);
    // The page runs no script, so a frame of a phone's width around it takes the measurements.
    let probe = r#"<iframe src="page.html" width="360" height="9000" onload="
        const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
        const drawn = selector => all(selector).filter(shape => shape.getBBox().width > 0).length;
        document.title = [
            'overflow', all('html, .scroll').some(box => box.scrollWidth > box.clientWidth),
            'lines', drawn('polyline'), 'matrices', drawn('.matrix'),
            'injected', all('img, script').length, 'name', all('h1')[0].textContent.length,
            getComputedStyle(page.body).backgroundColor].join(' ')"></iframe>"#;
    sandbox.write("probe.html", probe);
    // Chromium refuses to start as root with its sandbox on.
    let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
    for (scheme, background) in [(1, "rgb(255, 255, 255)"), (0, "rgb(18, 22, 27)")] {
        let output = Command::new("chromium")
            .args(is_root.then_some("--no-sandbox"))
            .args(["--headless", "--disable-gpu", "--allow-file-access-from-files"])
            .args(["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"])
            .arg(format!("--blink-settings=preferredColorScheme={scheme}"))
            .arg(format!("--user-data-dir={}", sandbox.path("profile").display()))
            .arg("--dump-dom")
            .arg(sandbox.path("probe.html"))
            .output()
            .unwrap();
        let (dom, name) = (String::from_utf8_lossy(&output.stdout), 2 * MARKUP.len());
        let expected =
            format!("overflow false lines 12 matrices 4 injected 0 name {name} {background}");
        assert!(dom.contains(&expected), "{dom}");
    }
}
