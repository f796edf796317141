//! RDF/XML in, and RDF/XML and XML results out.

use colocate::rdf::{
    Database, Error, LoadOptions, QueryOptions, QueryResultsFormat, RdfFormat, Result,
};

use crate::common::{database, parse, quads, source};

fn document(doctype: &str, properties: &str) -> String {
    format!(
        "<!DOCTYPE rdf:RDF [{doctype}]><rdf:RDF xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#' \
         xmlns='http://e/' xmlns:e='http://e/' xml:base='http://e/' xml:lang='en'>\
         <rdf:Description rdf:about='a'>{properties}</rdf:Description></rdf:RDF>"
    )
}

fn load(xml: impl Into<Vec<u8>>) -> Result<Vec<String>> {
    let database = Database::in_memory();
    database.load([source(RdfFormat::RdfXml, xml)], &LoadOptions::new())?;
    Ok(quads(&database))
}

#[test]
fn text_is_read_as_xml_defines_it() {
    const LITERAL: &str = "^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>";
    for (doctype, property, object) in [
        ("", "<p>a\r\nb\rc&#13;</p>", r#""a\nb\nc\r"@en"#.to_owned()),
        ("", "<p xml:lang=''> a<![CDATA[<&]]><!-- -->b<?x?> </p>", r#"" a<&b ""#.into()),
        ("", "<p xml:lang='DE'> </p>", r#"" "@de"#.into()),
        ("", "<p xml:base='x/' rdf:resource='y'/>", "<x/y>".into()),
        ("", "<p rdf:datatype='t'/>", r#"""^^<t>"#.into()),
        (
            "<!ENTITY x 'new'><!-- <!ENTITY x 'old'> --><!ENTITY x 'late'>",
            "<p>&x;</p>",
            r#""new"@en"#.into(),
        ),
        ("<!ENTITY x \"&y;>'\"><!ENTITY y '&#38;#60;&amp;'>", "<p>&x;</p>", r#""<&>'"@en"#.into()),
        ("<!ENTITY x '<p>y</p>'>", "&x;", r#""y"@en"#.into()),
        ("<!ENTITY % x '<!ENTITY y \"b\">'> %x;", "<p rdf:resource='&y;'/>", "<b>".into()),
        (
            "<!ELEMENT p ANY><!ATTLIST p e:n (a | b) #IMPLIED xml:lang CDATA #FIXED 'fr'>",
            "<p>y</p>",
            r#""y"@fr"#.into(),
        ),
        ("", "<p rdf:parseType='Literal'/>", format!("\"\"{LITERAL}")),
        (
            "",
            "<p rdf:parseType='Prose'>&lt;<b z='1\t&#9;' e:a='2'><i/><![CDATA[&]]></b></p>",
            format!(
                r#""&lt;<b xmlns=\"\" xmlns:e=\"\" z=\"1 &#x9;\" e:a=\"2\"><i></i>&amp;</b>"{LITERAL}"#
            ),
        ),
    ] {
        let loaded = load(document(doctype, property)).map_err(|error| error.to_string());
        assert_eq!(loaded, Ok(vec![format!("<a> <p> {object} .")]), "{property}");
    }
    let kinds =
        "<!ATTLIST p e:q NMTOKENS #IMPLIED e:q CDATA 'late' e:r (a|b) ' a ' e:s CDATA #IMPLIED>";
    let spaced = load(document(kinds, "<p e:q='  x \n y ' e:s=' z '/>")).unwrap().concat();
    assert!(["\"x y\"", "\"a\"", "\" z \""].iter().all(|it| spaced.contains(it)), "{spaced}");
    let typed = load(document("", "<p rdf:type='T' e:q='x\r\ny'/>")).unwrap().concat();
    assert!(typed.contains("#type> <T>") && typed.contains("<q> \"x y\"@en"), "{typed}");
}

#[test]
fn what_cannot_be_read_is_refused() {
    for (doctype, property, cause) in [
        ("<!ENTITY x SYSTEM 'other.xml'>", "<p>&x;</p>", "in another file"),
        ("<!ENTITY x '&x;'>", "<p>&x;</p>", "refers to itself"),
        ("<!ENTITY x '<p>'>", "&x;</p>", "an entity ends before"),
        ("", "<p>&nbsp;</p>", "is not declared"),
        ("", "<p>text<b/></p>", "\"text\" stands where"),
        ("", "<p><b/><c/></p>", "two nodes"),
        ("", "<p rdf:resource='b'>text</p>", "rdf:resource is not allowed"),
        ("", "<p e:q='1' e:q='2'/>", "given twice"),
        ("", "<x:p/>", "\"x\" is not declared"),
    ] {
        let error = load(document(doctype, property)).unwrap_err();
        assert!(matches!(&error, Error::Syntax(said) if said.contains(cause)), "{error}");
    }
    let nested = |pairs| document("", &("<p><a>".repeat(pairs) + &"</a></p>".repeat(pairs)));
    assert_eq!(load(nested(4999)).unwrap().len(), 9998);
    assert!(matches!(load(nested(5000)), Err(Error::Limit(_))));
}

fn dump(database: &Database) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    database.dump(None, RdfFormat::RdfXml, &mut out).map(|_| out)
}

fn results(database: &Database) -> Result<String> {
    let (query, mut out) = (parse("SELECT ?o { ?s ?p ?o }")?, Vec::new());
    database.write_results(&query, &QueryOptions::new(), QueryResultsFormat::Xml, &mut out)?;
    Ok(String::from_utf8(out).unwrap())
}

#[test]
fn what_is_written_reads_back_the_same() {
    let original = database(
        r#":a a <http://e/42> ; <http://e/1a.b> " <&>]]>\"\r\n\t "@en, "", " ", ""^^:t ;
        <urn:é> <http://e/?a&b='c'> ; <http://www.w3.org/1999/02/22-rdf-syntax-ns#_2> 1 ."#,
    );
    assert_eq!(load(dump(&original).unwrap()).unwrap(), quads(&original));
    assert!(results(&original).unwrap().contains("&#32;&lt;&amp;&gt;]]&gt;&quot;&#13;\n\t&#32;<"));

    let blanks = Database::in_memory();
    let node = |label| colocate::rdf::oxrdf::BlankNode::new(label).unwrap();
    let predicate = colocate::rdf::oxrdf::NamedNode::new("urn:p").unwrap();
    let triple =
        |label| colocate::rdf::oxrdf::Triple::new(node(label), predicate.clone(), node("x"));
    let default = colocate::rdf::oxrdf::GraphName::DefaultGraph;
    blanks.insert(["1", "_d1", "_1"].map(|label| triple(label).in_graph(default.clone()))).unwrap();
    assert_eq!(load(dump(&blanks).unwrap()).unwrap().len(), 3);
}

#[test]
fn a_term_that_xml_cannot_hold_is_named() {
    let names = |error: Error, term: &str| {
        assert!(matches!(&error, Error::Unwritable(said) if said.contains(term)), "{error}");
    };
    for (escape, named) in [(r"\u0007", "U+0007"), (r"\u0000", "U+0000"), (r"\uFFFF", "U+FFFF")] {
        let database = database(&format!(":a :p 'ring{escape}' ."));
        names(dump(&database).unwrap_err(), named);
        names(results(&database).unwrap_err(), "ring");
    }
    let rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
    for predicate in ["http://e/42", "http://e/p/", &format!("{rdf}li"), &format!("{rdf}about")] {
        names(dump(&database(&format!(":a <{predicate}> 1 ."))).unwrap_err(), predicate);
    }
}
