//! The tests of the HTTP protocols, against a real server on loopback.

use colocate::rdf::server::ServerOptions;
use colocate::rdf::{Database, QueryResults, QueryResultsFormat, RdfFormat};
use oxrdf::{Quad, Triple};
use oxrdfio::RdfParser;

use crate::http::{Request, Response};
use crate::manifest::{Node, Test};
use crate::{Outcome, compare, results, sparql};

pub fn exchange(test: &Test) -> Outcome {
    let host = test.action().one("ht:connectionAuthority").text();
    let database = sparql::database(sparql::files(&test.node))?;
    let server =
        ServerOptions::new().writable(true).allow_host(&host).start(database, "127.0.0.1:0")?;
    let mut location = String::new();
    for step in test.action().list("ht:requests") {
        let path = step.one("ht:absolutePath").text().replace("$LOCATION$", &location);
        let path = path.replace("/gsp", "/store").replace("%2Fgsp", "%2Fstore");
        let mut request =
            Request::new(&step.one("ht:methodName").text(), &path).header("host", &host);
        for (name, value) in headers(&step) {
            request = request.header(&name, &value);
        }
        if let Some(body) = step.get("ht:body") {
            request = request.body(encoded(&body));
        }
        let response = request.send(server.address());
        let expected = step.one("ht:resp");
        check(&response, &expected).map_err(|problem| format!("{path}: {problem}"))?;
        if expected.get("mf:expectedLocation").is_some() {
            location = response.header("location").ok_or("no Location")?.to_owned();
        }
    }
    Ok(())
}

fn headers(message: &Node) -> Vec<(String, String)> {
    let pair = |h: Node| (h.one("ht:fieldName").text(), h.one("ht:fieldValue").text());
    message.list("ht:headers").into_iter().map(pair).collect()
}

fn encoded(body: &Node) -> Vec<u8> {
    let text = body.one("cnt:chars").text();
    match body.one("cnt:characterEncoding").text().as_str() {
        "UTF-16" => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    }
}

fn quads(response: &Response, body: &[u8]) -> Result<Vec<Quad>, Box<dyn std::error::Error>> {
    let media_type = response.header("content-type").ok_or("no Content-Type")?;
    let format = RdfFormat::from_media_type(media_type).ok_or("the response is not RDF")?;
    Ok(RdfParser::from_format(format).for_slice(body).collect::<Result<_, _>>()?)
}

fn check(response: &Response, expected: &Node) -> Outcome {
    let allows = |status: &Node| match status.fragment().as_str() {
        "OK" => response.status == 200,
        "Created" => response.status == 201,
        "NoContent" => response.status == 204,
        "NotFound" => response.status == 404,
        class => class == format!("StatusCode{}xx", response.status / 100),
    };
    if !expected.all("mf:expectedStatus").iter().any(allows) {
        return Err(format!("status {}: {}", response.status, response.text()).into());
    }
    for (name, value) in headers(expected) {
        if response.header(&name) != Some(&value) {
            return Err(format!("{name} is {:?}, not {value}", response.header(&name)).into());
        }
    }
    if let Some(body) = expected.get("ht:body") {
        compare::datasets(quads(response, &response.body)?, quads(response, &encoded(&body))?)?;
    }
    let Some(kind) = expected.get("mf:expectedFormat").map(|kind| kind.text()) else {
        return Ok(());
    };
    if kind == "RDF" {
        return quads(response, &response.body).map(drop);
    }
    let format = response.header("content-type").and_then(QueryResultsFormat::from_media_type);
    let wanted = expected.get("mf:expectedBoolean").map(|answer| answer.text() == "true");
    match (results::parse(format.ok_or("not query results")?, &response.body)?, kind.as_str()) {
        (QueryResults::Solutions { .. }, "tabular") => Ok(()),
        (QueryResults::Boolean(answer), "boolean") if wanted.is_none_or(|w| w == answer) => Ok(()),
        _ => Err(format!("got {}", response.text()).into()),
    }
}

/// The manifest gives these tests a name and nothing else.
pub fn description(test: &Test) -> Outcome {
    let server = ServerOptions::new().start(Database::in_memory(), "127.0.0.1:0")?;
    let response = Request::new("GET", "/sparql").send(server.address());
    let graph = quads(&response, &response.body)?.into_iter().map(Triple::from).collect();
    let service = Node::of_type(graph, "sd:Service").ok_or("no service is described")?;
    let holds = match test.node.fragment().as_str() {
        "returns-rdf" => response.status == 200,
        "has-endpoint-triple" => {
            service.one("sd:endpoint").text() == format!("http://{}/sparql", server.address())
        }
        "conforms-to-schema" => ["sd:endpoint", "sd:supportedLanguage", "sd:resultFormat"]
            .map(|property| service.all(property))
            .iter()
            .all(|values| !values.is_empty() && values.iter().all(|v| v.term.is_named_node())),
        other => panic!("no runner for {other}"),
    };
    if holds { Ok(()) } else { Err(response.text().into()) }
}
