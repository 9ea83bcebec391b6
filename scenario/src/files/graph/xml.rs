//! Walks the elements of an XML file, for GraphML and GEXF.

use crate::files::File;
use opinet_model::{InputError, limits};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

/// The start of an element. Its name and the names of its attributes are in lower case.
pub(super) struct Element<'f> {
    file: &'f File,
    pub name: String,
    attributes: Vec<(String, String)>,
    pub line: usize,
}

impl Element<'_> {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.attributes.iter().find(|found| found.0 == key).map(|found| found.1.as_str())
    }

    pub fn is(&self, key: &str, value: &str) -> Option<bool> {
        self.get(key).map(|found| found.eq_ignore_ascii_case(value))
    }

    pub fn required(&self, key: &str) -> Result<&str, InputError> {
        self.get(key).ok_or_else(|| {
            self.file.error(self.line, format!("this {} has no `{key}`; add it", self.name))
        })
    }
}

/// Makes sense of a document. Each open element is remembered as an `Open`.
pub(super) trait Visitor {
    type Open;

    /// `around` are the elements that it is inside, the outermost first.
    fn start(
        &mut self,
        element: &Element<'_>,
        around: &[Self::Open],
    ) -> Result<Self::Open, InputError>;

    /// `text` is what came since the last tag.
    fn end(&mut self, _ended: Self::Open, _text: &str, _around: &[Self::Open], _line: usize) {}
}

/// The name of the outermost element, or nothing.
pub(super) fn root(text: &str) -> String {
    let mut reader = Reader::from_str(text);
    loop {
        match reader.read_event() {
            Ok(Event::Start(element) | Event::Empty(element)) => {
                return element.local_name().into_inner().to_lowercase();
            }
            Ok(Event::Eof) | Err(_) => return String::new(),
            _ => {}
        }
    }
}

pub(super) fn walk(file: &File, visitor: &mut impl Visitor) -> Result<(), InputError> {
    let mut reader = Reader::from_str(&file.text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut text, mut line, mut counted) = (Vec::new(), String::new(), 1, 0);
    loop {
        let event = reader.read_event();
        let position = (reader.buffer_position() as usize).clamp(counted, file.text.len());
        line +=
            file.text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        let invalid = |error: &dyn std::fmt::Display| {
            file.error(
                line,
                format!("this is not valid XML: {error}; mend it, or export the file again"),
            )
        };
        match event.map_err(|error| invalid(&error))? {
            Event::Start(_) if open.len() == limits::NESTING => {
                return Err(super::too_deep(file, line));
            }
            Event::Start(start) => {
                let attributes = attributes(&start).map_err(|error| invalid(&error))?;
                let name = start.local_name().into_inner().to_lowercase();
                open.push(visitor.start(&Element { file, name, attributes, line }, &open)?);
                text.clear();
            }
            Event::End(_) => {
                open.pop().into_iter().for_each(|ended| visitor.end(ended, &text, &open, line));
                text.clear();
            }
            Event::Text(more) => text += &more.into_inner(),
            Event::CData(more) => text += &more.into_inner(),
            Event::GeneralRef(name) => {
                text += &quick_xml::escape::unescape(&format!("&{};", name.into_inner()))
                    .map_err(|error| invalid(&error))?
            }
            Event::Eof if open.is_empty() => return Ok(()),
            Event::Eof => return Err(invalid(&"an element is never closed")),
            _ => {}
        }
    }
}

/// Refuses a file that does not hold exactly one graph.
pub(super) fn check_graphs(file: &File, graphs: usize) -> Result<(), InputError> {
    match (graphs, root(&file.text).as_str()) {
        (1, _) => Ok(()),
        (0, "html") => Err(file.error(1, "this is a web page; download the raw file that it shows")),
        _ => Err(file.error(1, format!("the file has {graphs} `graph` elements, and needs exactly one; export one graph as GraphML or GEXF"))),
    }
}

fn attributes(element: &BytesStart<'_>) -> Result<Vec<(String, String)>, quick_xml::Error> {
    // The check for repeated attributes would take quadratic time.
    let mut all = element.attributes();
    let read = |attribute: Result<quick_xml::events::attributes::Attribute<'_>, _>| {
        let attribute = attribute.map_err(quick_xml::Error::InvalidAttr)?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
        Ok((attribute.key.into_inner().to_lowercase(), value.trim().to_owned()))
    };
    all.with_checks(false).map(read).collect()
}
