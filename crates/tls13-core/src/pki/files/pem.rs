//! PEM as it is saved and pasted. No other module uses rustls-pemfile.
//!
//! rustls-pemfile wants tidy lines and skips labels that it does not know, so each block is found
//! and cleaned here first. What a block holds is judged from its content.

use base64ct::{Base64Unpadded, Encoding};
use rustls_pemfile::Item;
use zeroize::Zeroizing;

use super::text::find;
use super::{LoadError, Loader};

const DASHES: &[u8] = b"-----";
const BEGIN: &[u8] = b"-----BEGIN";
const END: &[u8] = b"-----END";

struct Block<'a> {
    /// The label, without its spaces.
    label: Vec<u8>,
    body: &'a [u8],
    after: &'a [u8],
}

/// Adds every block in `text` to the loader's contents.
pub(super) fn load(text: &[u8], loader: &mut Loader<'_>) -> Result<(), LoadError> {
    let line_of = |rest: &[u8]| {
        let before = &text[..text.len() - rest.len()];
        let count = |end| before.iter().filter(|&&byte| byte == end).count();
        1 + count(b'\n').max(count(b'\r'))
    };
    let mut rest = text;
    loop {
        let (between, marked) = rest.split_at(find(rest, BEGIN).unwrap_or(rest.len()));
        if let Some(at) = find(between, END) {
            let error = LoadError::malformed("a PEM block has an END line but no BEGIN line");
            return Err(error.at_line(line_of(&rest[at..])));
        }
        if ends_in_partial_marker(between, marked.is_empty()) {
            return Err(cut_short().at_line(line_of(marked)));
        }
        if marked.is_empty() {
            return Ok(());
        }
        let at_line = |error: LoadError| error.at_line(line_of(marked));
        let block = split_block(marked).map_err(at_line)?;
        match add_block(between, &block, loader).map_err(at_line) {
            // Losing a CRL would widen trust, so a damaged one is never skipped.
            Err(error) if block.label.ends_with(b"CRL") => return Err(error),
            outcome => loader.skip_if_damaged(outcome)?,
        }
        rest = block.after;
    }
}

/// Decodes the first block with this label that is not commented out, and reads no further.
pub(super) fn first_block(
    mut text: &[u8],
    label: &str,
) -> Result<Option<Zeroizing<Vec<u8>>>, LoadError> {
    while let Some(at) = find(text, BEGIN) {
        let block = split_block(&text[at..])?;
        if block.label == *without_filler(label.as_bytes()) && !ends_in_comment_sign(&text[..at]) {
            let invalid = || LoadError::malformed(format!("the {label} block is not valid base64"));
            return decode_secret(without_filler(block.body)).map(Some).ok_or_else(invalid);
        }
        text = block.after;
    }
    Ok(None)
}

/// Whether the text before a block, or after the last, stops in the middle of `-----BEGIN`.
fn ends_in_partial_marker(text: &[u8], is_last: bool) -> bool {
    (1..BEGIN.len()).any(|len| {
        if len > DASHES.len() {
            return text.trim_ascii_end().ends_with(&BEGIN[..len]);
        }
        // Dashes alone also draw rules in ordinary text.
        is_last && text.strip_suffix(&BEGIN[..len]).is_some_and(|s| without_filler(s).is_empty())
    })
}

/// Adds `block`, which follows the text `before`.
fn add_block(before: &[u8], block: &Block<'_>, loader: &mut Loader<'_>) -> Result<(), LoadError> {
    let Block { label, body, .. } = block;
    let holds_key = label.ends_with(b"PRIVATEKEY");
    let is_ours = holds_key
        || [&b"CERTIFICATE"[..], b"PUBLICKEY", b"CRL", b"PKCS", b"CMS"]
            .iter()
            .any(|word| find(label, word).is_some());

    if ends_in_comment_sign(before) {
        // Whoever comments out a root means to stop trusting it.
        if !ends_in_comment_sign(body) {
            return Err(LoadError::malformed("only part of the PEM block is commented out"));
        }
        loader.pass_over("the PEM block is commented out with `#`");
    } else if label == b"OPENSSHPRIVATEKEY" {
        loader.refuse_key(
            "this is an OpenSSH key; if it is RSA or ECDSA, convert a copy of it with \
             `ssh-keygen -p -m PKCS8 -f FILE`",
        )?;
    } else if holds_key && find(body, b"DEK-Info").is_some() {
        loader.refuse_key(
            "this key has OpenSSL's traditional encryption (Proc-Type: 4,ENCRYPTED); convert it \
             with `openssl pkcs8 -topk8 -in FILE -out new.pem`",
        )?;
    } else if is_ours {
        let base64 = without_filler(body);
        let der = if holds_key { decode_secret(base64) } else { decode_public(&base64) };
        // The decoders' own errors quote the input.
        let der = der.ok_or_else(|| LoadError::malformed("the PEM block is not valid base64"))?;
        let mut rest = loader.add_der(&der)?;
        while !rest.is_empty() {
            rest = loader.add_der(rest)?;
        }
    } else {
        loader.pass_over("the PEM block is not a certificate, key or CRL");
    }
    Ok(())
}

fn ends_in_comment_sign(text: &[u8]) -> bool {
    text.iter().rfind(|byte| !matches!(byte, b' ' | b'\t')) == Some(&b'#')
}

fn split_block(marked: &[u8]) -> Result<Block<'_>, LoadError> {
    let (label, rest) = split_label(&marked[BEGIN.len()..])?;
    let (body, rest) = rest.split_at(find(rest, END).ok_or_else(cut_short)?);
    let (end_label, after) = split_label(&rest[END.len()..])?;
    // An END line that was cut may have borrowed its dashes from the next block's BEGIN line.
    if find(body, BEGIN).is_some() || !closes_cleanly(after) {
        return Err(cut_short());
    }
    if label != end_label {
        return Err(LoadError::malformed("the PEM block's BEGIN and END lines do not match"));
    }
    Ok(Block { label, body, after })
}

fn closes_cleanly(after: &[u8]) -> bool {
    let dashes = after.iter().take_while(|&&byte| byte == b'-').count();
    dashes >= DASHES.len() || !after[dashes..].starts_with(b"BEGIN")
}

fn split_label(text: &[u8]) -> Result<(Vec<u8>, &[u8]), LoadError> {
    let (label, rest) = text.split_at(find(text, DASHES).ok_or_else(cut_short)?);
    let label = without_filler(label);
    // A marker that lost its dashes runs on into the body, which may be a key.
    if label.len() > 40 {
        return Err(cut_short());
    }
    Ok((label.to_ascii_uppercase(), &rest[DASHES.len()..]))
}

/// Drops what wrapping, quoting and escaping add. None of it is in base64's alphabet.
fn without_filler(mut text: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut kept = Zeroizing::new(Vec::with_capacity(text.len()));
    loop {
        text = match text {
            [] => return kept,
            [b'\\', b'n' | b'r' | b't', after @ ..]
            | [b'\t'..=b'\r' | b' ' | b'"' | b'\'' | b'\\', after @ ..]
            // Next-line and no-break space, and U+FFFD, which either becomes if it was in Latin-1.
            | [0xc2, 0x85 | 0xa0, after @ ..]
            | [0xef, 0xbf, 0xbd, after @ ..]
            // Unicode's other spaces, and its line and paragraph separators.
            | [0xe2, 0x80, 0x80..=0x8b | 0xa8 | 0xa9 | 0xaf, after @ ..] => after,
            [byte, after @ ..] => {
                kept.push(*byte);
                after
            }
        };
    }
}

/// Decodes a block that holds no private key.
fn decode_public(base64: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let block = [b"-----BEGIN CERTIFICATE-----\n", base64, b"\n-----END CERTIFICATE-----\n"];
    match rustls_pemfile::read_one_from_slice(&Zeroizing::new(block.concat())) {
        Ok(Some((Item::X509Certificate(der), _))) => Some(Zeroizing::new(der.to_vec())),
        _ => None,
    }
}

/// Decodes in constant time and in place. rustls-pemfile would free a copy of the key unwiped.
fn decode_secret(mut base64: Zeroizing<Vec<u8>>) -> Option<Zeroizing<Vec<u8>>> {
    let padding = base64.iter().rev().take_while(|&&byte| byte == b'=').count();
    let digits = base64.len() - padding;
    let len = Base64Unpadded::decode_in_place(&mut base64[..digits]).ok()?.len();
    base64.truncate(len);
    Some(base64)
}

fn cut_short() -> LoadError {
    LoadError::malformed("a PEM block is cut short: its BEGIN or END line is missing or damaged")
}
