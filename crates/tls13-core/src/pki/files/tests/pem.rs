use super::*;

const MIXED_PEM: [&str; 7] = [
    "ec-cert.pem",
    "rsa-pkcs1.pem",
    "ca.pem",
    "ec-sec1.pem",
    "crl.pem",
    "ec-public.pem",
    "ec-pkcs8.pem",
];
const MIXED_DER: [&str; 7] = [
    "ec-cert.der",
    "rsa-pkcs1.der",
    "ca.der",
    "ec-sec1.der",
    "crl.der",
    "ec-public.der",
    "ec-pkcs8.der",
];

fn text(names: &[&str]) -> String {
    String::from_utf8(joined(names)).unwrap()
}

fn spellings(text: &str) -> Vec<(&'static str, String)> {
    let line_ends = [
        "\n",
        "\r\n",
        "\r",
        "\r\r\n",
        "\n\n",
        "",
        " ",
        " \t\n\t  ",
        "\n\u{a0}\u{a0}",
        "\u{2028}",
        "\\n",
        "\\r\\n",
        "\\\\n",
        "\\n\\\n",
        "\"\n\"",
    ];
    let mut all = Vec::from(line_ends.map(|end| (end, text.replace('\n', end))));
    let escaped = text.replace('\n', "\\n");
    all.extend([
        ("environment", format!("TLS_KEY='{escaped}'")),
        ("JSON", format!("{{\"key\": \"{}\"}}", escaped.replace('/', "\\/"))),
        ("joined without a newline", text.replace("-\n-", "--").trim_end().to_owned()),
        ("spaces as newlines", text.replace(' ', "\n")),
        ("text first", format!("0 s:CN = localhost\n---\n{text}")),
        ("text around", format!("Bag Attributes\nもしもし Ünï 上 🔑\n{text}subject=é\n-----")),
        ("comments", text.replace("-----BEGIN", "# Issuer: me\n#\n-----BEGIN")),
    ]);
    all
}

/// UTF-8, UTF-16LE and UTF-16BE.
fn encode(text: &str) -> [Vec<u8>; 3] {
    let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    [text.into(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)]
}

fn with_mark(text: &str) -> [Vec<u8>; 3] {
    encode(&format!("\u{feff}{text}"))
}

/// UTF-8 without a mark, and each encoding with one.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    [&[text.into()][..], &with_mark(text)].concat()
}

/// Every spelling of these fixtures in every encoding.
pub(super) fn saved_every_way(names: &[&str]) -> impl Iterator<Item = Vec<u8>> {
    spellings(&text(names)).into_iter().flat_map(|(_, spelled)| encodings(&spelled))
}

#[test]
fn every_spelling_in_every_encoding_gives_the_same_contents() {
    let expected = contents_of(&MIXED_DER);
    for (name, spelled) in spellings(&text(&MIXED_PEM)) {
        for (encoding, bytes) in encodings(&spelled).iter().enumerate() {
            let contents = parse(bytes, NO_PASSWORD);
            assert!(contents.as_ref().is_ok_and(|c| *c == expected), "{name:?} {encoding}");
        }
    }
}

#[test]
fn joined_files_are_read_whole_in_one_encoding_and_refused_in_two() {
    let expected = contents_of(&["ec-cert.der", "ca.der"]);
    let (leaf, ca) = (text(&["ec-cert.pem"]), text(&["ca.pem"]));
    let numbered = |all: &[[Vec<u8>; 3]]| -> Vec<_> {
        all.iter().flat_map(|encoded| encoded.clone().into_iter().enumerate()).collect()
    };
    for (one, first) in numbered(&[with_mark(&leaf), with_mark(leaf.trim_end())]) {
        for (other, second) in numbered(&[with_mark(&ca), encode(&ca), encode(&format!("odd{ca}"))])
        {
            let bytes = [&first[..], &second].concat();
            if one == other {
                assert_eq!(parse(&bytes, Keys::Skip).unwrap(), expected);
            } else {
                assert_refused(&bytes, Keys::Skip, Malformed, "two encodings joined");
                assert!(parse_roots(&bytes).is_err());
            }
        }
    }
}

#[test]
fn der_that_is_joined_to_utf16_is_refused_with_that_cause() {
    let key = rcgen::KeyPair::generate().unwrap();
    let issuer = rcgen::Issuer::new(rcgen::CertificateParams::default(), key);
    let crls = (1..=60_u64).map(|number| {
        let crl = rcgen::CertificateRevocationListParams {
            this_update: rcgen::date_time_ymd(2020, 1, 1),
            next_update: rcgen::date_time_ymd(2040, 1, 1),
            crl_number: number.into(),
            issuing_distribution_point: None,
            revoked_certs: Vec::new(),
            key_identifier_method: rcgen::KeyIdMethod::PreSpecified(vec![7; 20]),
        };
        crl.signed_by(&issuer).unwrap().der().to_vec()
    });
    let all: Vec<_> = crls.chain(["ca.der", "ec-sec1.der", "ed25519.der"].map(fixture)).collect();
    for pem in &with_mark(&text(&["ca.pem"]))[1..] {
        let files = all.iter().flat_map(|der| [&[][..], pem].map(|end| [pem, der, end].concat()));
        assert_eq!(files.clone().filter(|file| parse(file, Keys::Skip).is_ok()).count(), 0);
        files.for_each(|file| assert_refused(&file, Keys::Skip, Malformed, "DER joined"));
    }
}

#[test]
fn utf16_without_a_mark_is_refused_with_that_cause() {
    for bytes in &encode(&text(&["ca.pem"]))[1..] {
        assert_refused(bytes, Keys::Skip, Malformed, "UTF-16 without a byte-order mark");
    }
}

#[test]
fn a_c_string_is_read_to_its_end() {
    let bytes = [&fixture("ca.pem")[..], &[0]].concat();
    assert_eq!(parse(&bytes, Keys::Skip).unwrap(), contents_of(&["ca.der"]));
}

#[test]
fn text_in_a_legacy_code_page_is_ignored() {
    let bytes = [b"Z\xfcrich \xff\xfe \x82\xa0\n", &fixture("ca.pem")[..], b"\xe9\x1a"].concat();
    assert_eq!(parse(&bytes, Keys::Skip).unwrap(), contents_of(&["ca.der"]));
}

#[test]
fn pem_and_der_can_be_joined() {
    let bytes = joined(&["ec-cert.pem", "ca.der", "ec-pkcs8.pem", "ed25519.der"]);
    let expected = contents_of(&["ec-cert.der", "ca.der", "ec-pkcs8.der", "ed25519.der"]);
    assert_eq!(parse(&bytes, NO_PASSWORD).unwrap(), expected);
}

#[test]
fn a_keys_variant_follows_its_content_not_its_label() {
    let relabelled = text(&["rsa-pkcs1.pem"]).replace("RSA PRIVATE", "PRIVATE")
        + &text(&["ec-pkcs8.pem"]).replace(" PRIVATE", " RSA PRIVATE");
    let expected = contents_of(&["rsa-pkcs1.der", "ec-pkcs8.der"]);
    assert_eq!(parse(relabelled.as_bytes(), NO_PASSWORD).unwrap(), expected);
}

#[test]
fn a_pkcs7_bundle_gives_its_certificates_and_crls() {
    let expected = contents_of(&["ec-cert.der", "ca.der", "crl.der"]);
    assert_eq!(parse(&fixture("chain-pkcs7.pem"), Keys::Skip).unwrap(), expected);
}

#[test]
fn a_trusted_certificate_is_a_root_only_if_its_settings_allow_tls() {
    assert_eq!(parse(&fixture("ca-trusted.pem"), Keys::Skip).unwrap(), contents_of(&["ca.der"]));
    for name in ["ca-rejected.pem", "ca-email-only.pem"] {
        let bundle = joined(&[name, "ec-cert.pem"]);
        assert_eq!(parse(&bundle, Keys::Skip).unwrap(), contents_of(&["ec-cert.der"]));
        assert_refused(&fixture(name), Keys::Skip, Unsupported, "trust settings");
        assert_eq!(parse(&fixture(name), NO_PASSWORD).unwrap(), contents_of(&["ca.der"]));
    }
}

#[test]
fn a_block_that_is_commented_out_is_not_loaded() {
    let ca = text(&["ca.pem"]);
    let every_line: String = ca.lines().map(|line| format!("# {line}\n")).collect();
    let markers = ca.replace("-----BEGIN", "#-----BEGIN").replace("-----END", "#-----END");
    for commented in [every_line, markers] {
        let bundle = commented + &text(&["ec-cert.pem"]);
        assert_eq!(parse(bundle.as_bytes(), Keys::Skip).unwrap(), contents_of(&["ec-cert.der"]));
    }
    assert_refused(format!("#{ca}").as_bytes(), Keys::Skip, Malformed, "commented out");
}

#[test]
fn keys_in_other_formats_name_their_conversion_unless_skipped() {
    for (name, command) in [("openssh.pem", "ssh-keygen -p"), ("ec-traditional.pem", "-topk8")] {
        let bytes = joined(&["ca.pem", name]);
        assert_refused(&bytes, PASSWORD, Unsupported, command);
        assert_eq!(parse(&bytes, Keys::Skip).unwrap(), contents_of(&["ca.der"]));
    }
}

#[test]
fn harmless_blocks_are_an_error_only_on_their_own() {
    for (name, words) in [("request.pem", "CSR"), ("rsa-public-pkcs1.pem", "-RSAPublicKey_in")] {
        assert_refused(&fixture(name), NO_PASSWORD, Unsupported, words);
        let bytes = joined(&[name, "ca.pem"]);
        assert_eq!(parse(&bytes, NO_PASSWORD).unwrap(), contents_of(&["ca.der"]));
    }
}

#[test]
fn a_half_written_block_is_an_error_wherever_it_stands() {
    let whole = text(&["ca.pem"]);
    let key = text(&["ec-pkcs8.pem"]);
    let key = key.trim_end();
    for cut in 1..key.len() {
        let (head, tail) = key.split_at(cut);
        let mut files = vec![format!("{whole}{head}")];
        if cut > "-----".len() {
            files.extend([format!("{head}\n{whole}"), format!("{head}{whole}")]);
        }
        if tail.contains("-----END") {
            files.push(format!("{whole}\n{tail}\n{whole}"));
        }
        for file in files {
            let kind = parse(file.as_bytes(), Keys::Skip).map_err(|error| error.kind());
            assert_eq!(kind, Err(Malformed), "{file}");
        }
    }
}

#[test]
fn a_lost_line_is_an_error_that_names_its_block() {
    let (first, second) = (text(&["ca.pem"]), text(&["rsa-pkcs1.pem"]));
    let damaged = first.clone() + &second.replace(second.lines().nth(5).unwrap(), "");
    let place = format!("line {}: ", first.lines().count() + 1);
    assert_refused(damaged.as_bytes(), NO_PASSWORD, Malformed, &place);
}

#[test]
fn floods_of_markers_and_dashes_end() {
    for unit in ["-----BEGIN ", "-----BEGIN A-----", "-----END ", "-", "\n0", "#-----B"] {
        assert!(parse(unit.repeat(200_000).as_bytes(), Keys::Skip).is_err());
    }
    let blocks = "-----BEGIN A----------END A-----".repeat(50_000);
    assert_refused(blocks.as_bytes(), Keys::Skip, Unsupported, "not a certificate");
}
